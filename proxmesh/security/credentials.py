"""Read a party's secrets from where the user keeps them."""

import os
from pathlib import Path

from protocol.security import Certificates, Credentials
from proxpda.errors import InputError

TOKEN_VARIABLE = "PROXMESH_TOKEN"
_TOKEN_BYTES_MAX = 4096


def read_credentials(
    token_file: Path | None,
    certs: Path | None = None,
    *,
    party: str | None = None,
    insecure: bool = False,
) -> Credentials:
    """`party` is whom the certificate must name; None takes any of the run's."""
    certificates = None
    if certs is not None:
        from proxmesh.security.certs import check_certificates

        certificates = Certificates.within(certs)
        check_certificates(certificates, party)
    token = _token(token_file)
    return Credentials(token, certificates, insecure, from_user=bool(token or certificates))


def _token(path: Path | None) -> str:
    if path is None:
        return os.environ.get(TOKEN_VARIABLE, "").strip()
    try:
        with path.open("rb") as file:
            content = file.read(_TOKEN_BYTES_MAX + 1)
    except OSError as error:
        raise InputError(f"cannot read the token file {path}: {error.strerror}") from None
    token = content.decode("utf-8-sig", errors="surrogateescape").strip()
    if not token or len(content) > _TOKEN_BYTES_MAX:
        raise InputError(f"the token file {path} must hold one secret of 1 to 4,096 bytes")
    return token
