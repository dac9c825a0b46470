"""A certificate authority for one deployment, and a folder of TLS files for each party."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from protocol.security import (
    CERTIFICATE_URI,
    COORDINATOR_PARTY,
    Certificates,
    agent_party,
    describe,
    party_agent,
)
from proxpda.errors import InputError

AUTHORITY_FOLDER = "authority"
_AUTHORITY_DAYS = 3650
#: Certificates are dated back, for machines whose clocks lag.
_CLOCK_SLACK = timedelta(days=1)
_COMMON_NAME_CHARS_MAX = 64
_FILE_NAME_CHARS_MAX = 200


@dataclass(frozen=True)
class Authority:
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @classmethod
    def at(cls, folder: Path) -> Self:
        """The authority kept in `folder`, which is founded if there is none."""
        files = Certificates.within(folder)
        if files.authority.exists():
            return cls(_read_key(files.key), _read_certificate(files.authority))
        key = ec.generate_private_key(ec.SECP256R1())
        # Names differ, so that a certificate of another authority is told apart by its issuer.
        name = _name(f"proxmesh authority {os.urandom(4).hex()}")
        certificate = _draft(name, key, _AUTHORITY_DAYS, signs=True).issuer_name(name)
        authority = cls(key, certificate.sign(key, hashes.SHA256()))
        _write_key(files.key, key)
        _write_certificate(files.authority, authority.certificate)
        return authority

    def issue(self, party: str, folder: Path, days: int) -> None:
        key = ec.generate_private_key(ec.SECP256R1())
        uri = x509.UniformResourceIdentifier(CERTIFICATE_URI + party)
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        certificate = (
            _draft(_name(party), key, days, signs=False)
            .issuer_name(self.certificate.subject)
            .add_extension(x509.SubjectAlternativeName([uri]), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(issuer, critical=False)
            .sign(self.key, hashes.SHA256())
        )
        files = Certificates.within(folder)
        _write_key(files.key, key)
        _write_certificate(files.authority, self.certificate)
        _write_certificate(files.certificate, certificate)


def party_folder(out: Path, party: str) -> Path:
    agent = party_agent(party)
    if agent is None:
        return out / party
    name = f"agent-{quote(agent, safe='')}"
    if len(name) > _FILE_NAME_CHARS_MAX:
        raise InputError(f"the id of {describe(party)} is too long to name a folder; shorten it")
    return out / name


def issue_all(out: Path, agents: Iterable[str], days: int, *, renew: bool) -> list[Path]:
    """Issue what `out` lacks, or with `renew` all but the authority. Returns the new folders."""
    parties = [COORDINATOR_PARTY, *map(agent_party, agents)]
    folders = {party: party_folder(out, party) for party in parties}
    issued = []
    try:
        authority = Authority.at(out / AUTHORITY_FOLDER)
        for party, folder in folders.items():
            if renew or _flaw(Certificates.within(folder), party, authority.certificate):
                authority.issue(party, folder, days)
                issued.append(folder)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; choose another --out") from None
    return issued


def check_certificates(files: Certificates, party: str | None) -> None:
    """Refuse here what the other end could only answer by hanging up."""
    if flaw := _flaw(files, party, _read_certificate(files.authority)):
        raise InputError(flaw)
    files.context(server=False)


def _flaw(files: Certificates, party: str | None, authority: x509.Certificate) -> str | None:
    try:
        certificate = _read_certificate(files.certificate)
        certificate.verify_directly_issued_by(authority)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except InputError as error:
        return str(error)
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        return (
            f"the certificate {files.certificate} was not issued to a party by the CA "
            f"{files.authority}; use one folder as `proxmesh certs` wrote it"
        )
    uris = names.get_values_for_type(x509.UniformResourceIdentifier)
    if party is not None and CERTIFICATE_URI + party not in uris:
        owner = describe(uris[0].removeprefix(CERTIFICATE_URI)) if uris else "nobody"
        return (
            f"the certificate {files.certificate} belongs to {owner}, not to {describe(party)}; "
            "give each its own folder"
        )
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        return (
            f"the certificate {files.certificate} is valid only from {first:%F} to {last:%F}; "
            "check this machine's clock, or run `proxmesh certs` again"
        )
    return None


def _name(common: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common[:_COMMON_NAME_CHARS_MAX])])


def _draft(
    subject: x509.Name, key: ec.EllipticCurvePrivateKey, days: int, *, signs: bool
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=not signs,
        key_cert_sign=signs,
        crl_sign=signs,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SLACK)
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(signs, 0 if signs else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _read_certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not in PEM form"
        raise InputError(
            f"cannot read the certificate {path}: {cause}; "
            "give a folder that `proxmesh certs` wrote for one party"
        ) from None


def _read_key(path: Path) -> ec.EllipticCurvePrivateKey:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except (OSError, ValueError, TypeError):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError(f"cannot read the CA's key {path}; restore it, or choose another --out")
    return key


def _write_certificate(path: Path, certificate: x509.Certificate) -> None:
    path.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))


def _write_key(path: Path, key: ec.EllipticCurvePrivateKey) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.touch(mode=0o600)
    encoding, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    path.write_bytes(key.private_bytes(encoding, form, serialization.NoEncryption()))
