"""Who may open a link: a shared token, certificates from one CA, or both."""

import hmac
import ssl
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from protocol.address import Address, SetupError

#: A party is the coordinator, or an agent by `agent_party`; no id can be mistaken for it.
COORDINATOR_PARTY = "coordinator"
#: A certificate names its party in a URI with this prefix among its alternative names.
CERTIFICATE_URI = "proxmesh:"


def agent_party(agent: str) -> str:
    return f"agent:{quote(agent, safe='')}"


def party_agent(party: str) -> str | None:
    """The agent's id; None if the party is no agent."""
    return unquote(party.removeprefix("agent:")) if party.startswith("agent:") else None


def describe(party: str) -> str:
    agent = party_agent(party)
    if agent is not None:
        return f"agent {agent!r}"
    return "the coordinator" if party == COORDINATOR_PARTY else repr(party)


def certified_party(certificate: dict[str, Any] | None) -> str | None:
    """The party that a verified certificate, as `ssl` decodes it, was issued to."""
    for kind, name in (certificate or {}).get("subjectAltName", ()):
        if kind == "URI" and name.startswith(CERTIFICATE_URI):
            return str(name.removeprefix(CERTIFICATE_URI))
    return None


@dataclass(frozen=True)
class Certificates:
    """The PEM files of one party."""

    authority: Path
    certificate: Path
    key: Path

    @classmethod
    def within(cls, folder: Path) -> "Certificates":
        return cls(folder / "ca.pem", folder / "cert.pem", folder / "key.pem")

    def context(self, *, server: bool) -> ssl.SSLContext:
        return _context(self, server)


@cache
def _context(files: Certificates, server: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    # Certificates name parties, not hosts; the handshake compares the party instead.
    context.check_hostname = False
    # The handshake also demands a client's certificate. Left to TLS, a missing one would
    # close the connection with no reason given, and health checks would need one.
    context.verify_mode = ssl.CERT_OPTIONAL if server else ssl.CERT_REQUIRED
    try:
        context.load_verify_locations(files.authority)
        context.load_cert_chain(files.certificate, files.key, password="")
    except OSError as error:
        raise SetupError(
            f"cannot use the certificate {files.certificate} with the key {files.key} and the "
            f"CA {files.authority}: {error}; issue them with `proxmesh certs`"
        ) from None
    return context


@cache
def proxy_context() -> ssl.SSLContext:
    """For a proxy that ends TLS: its host name is checked under the system's authorities."""
    return ssl.create_default_context()


def untrusted_proxy(address: Address, error: ssl.SSLCertVerificationError) -> str:
    return (
        f"the certificate of {address} is not trusted ({error.verify_message}); if the run uses "
        "certificates, give --certs DIR; if a proxy ends TLS there, use the host name in its "
        "certificate, and name a private CA's file in SSL_CERT_FILE"
    )


@dataclass(frozen=True)
class Credentials:
    token: str = field(default="", repr=False)
    certificates: Certificates | None = None
    #: Allows listening beyond loopback with neither.
    insecure: bool = False
    #: Whether the user gave a secret; not so where a launcher drew one for its own processes.
    from_user: bool = False

    def proof(self, *facts: str) -> str:
        """Shows knowledge of the token, for these facts only, without giving it away."""
        key = self.token.encode(errors="surrogateescape")
        return hmac.new(key, "\n".join(facts).encode(errors="replace"), "sha256").hexdigest()

    def proves(self, offered: str, *facts: str) -> bool:
        return hmac.compare_digest(offered.encode(errors="replace"), self.proof(*facts).encode())

    def check_listening(self, address: Address) -> None:
        if not (address.is_loopback or self.token or self.certificates or self.insecure):
            raise SetupError(
                f"listening on {address} would let anyone who reaches it join the run; set "
                "PROXMESH_TOKEN, give --token-file or --certs, or accept that with --insecure"
            )
