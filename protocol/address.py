"""HOST:PORT addresses, URLs, and the sockets that listen on them."""

import errno
import ipaddress
import socket
from typing import Annotated
from urllib.parse import quote, urlsplit

from pydantic import Field

from protocol.limits import COORDINATOR_PORT
from protocol.model import FrozenModel

LOOPBACK = "127.0.0.1"
HTTP_PORT, HTTPS_PORT = 80, 443


class SetupError(ValueError):
    """An address, secret or certificate cannot be used; the message says what to do."""


class Address(FrozenModel):
    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:%-]+$", max_length=253)]
    port: Annotated[int, Field(ge=0, le=65535)]

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str, default_port: int = 0) -> "Address":
        """Read `host:port`, `[v6]:port`, a bare host, or a URL of these."""
        try:
            parts = urlsplit(text if "://" in text else f"//{text}")
            port = default_port if parts.port is None else parts.port
            if parts.username is None and (parts.hostname or parts.port is not None):
                return cls(host=parts.hostname or LOOPBACK, port=port)
        except ValueError:
            pass
        shown = text.rpartition("@")[2]  # What stands before an @ may be a password.
        raise SetupError(
            f"{shown!r} is not an address; write HOST:PORT, "
            f"such as 127.0.0.1:{COORDINATOR_PORT} or [::1]:{COORDINATOR_PORT}"
        )

    @classmethod
    def of(cls, listening: socket.socket) -> "Address":
        host, port = listening.getsockname()[:2]
        return cls(host=host, port=port)

    @property
    def is_loopback(self) -> bool:
        ip = self._ip()
        return self.host == "localhost" if ip is None else ip.is_loopback

    @property
    def is_wildcard(self) -> bool:
        ip = self._ip()
        return ip is not None and ip.is_unspecified

    def _ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None


class Url(Address):
    """An address with what it takes to pass a reverse proxy."""

    #: Whether the scheme asks for TLS.
    secure: bool = False
    #: The path beneath which the routes lie: empty, or such as `/proxmesh`.
    prefix: str = ""

    @classmethod
    def read(cls, text: str, *, has_certificates: bool, default_port: int | None = None) -> "Url":
        """With no port given, a proxy's URL has its scheme's, and any other the coordinator's."""
        host = Address.parse(text).host
        parts = urlsplit(text if "://" in text else f"//{text}")
        secure = parts.scheme in ("wss", "https")
        prefix = quote(parts.path.rstrip("/"), safe="/%:@!$&'()*+,=", errors="surrogateescape")
        if default_port is None:
            proxied = (secure or prefix) and not has_certificates
            default_port = (HTTPS_PORT if secure else HTTP_PORT) if proxied else COORDINATOR_PORT
        port = default_port if parts.port is None else parts.port
        return cls(host=host, port=port, secure=secure, prefix=prefix)


def bind(address: Address) -> socket.socket:
    """A socket that listens on `address`; port 0 takes a free one."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, *_, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = family == socket.AF_INET6 and address.is_wildcard and socket.has_dualstack_ipv6()
        return socket.create_server(target, family=family, backlog=1024, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            cause = "the port is already in use; end what holds it or choose another port"
        else:
            cause = f"{error}; give an address of this machine"
        raise SetupError(f"cannot listen on {address}: {cause}") from None
