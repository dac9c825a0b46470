"""Who may look at a run. Looking takes another secret than taking part."""

import hmac
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import parse_qsl

from websockets.http11 import Request

from protocol.address import Address, SetupError
from protocol.handshake import Rejection, header, query_of
from protocol.security import Credentials

KEY_PARAMETER = "key"


def token_key(credentials: Credentials) -> str:
    """What a holder of the token shows in place of the viewer key. It opens no link."""
    return credentials.proof("view") if credentials.token else ""


@dataclass(frozen=True)
class Gate:
    """Guards one listening socket."""

    address: Address
    keys: tuple[str, ...] = field(repr=False)
    #: Where browsers find the dashboard, if a proxy or a published port stands between.
    origin: str | None = None
    #: Whether a request that looks local needs no key. A proxy's look local, whoever sent them.
    trusts_loopback: bool = False

    @property
    def is_open(self) -> bool:
        """Whether this machine's own programs need no key."""
        return self.trusts_loopback and self.address.is_loopback and self.origin is None

    def check(self, request: Request, certified: str | None = None) -> None:
        """Raises `Rejection`. `certified` is the party that the client's certificate names."""
        host = header(request.headers, "Host")
        own = f"http://{host}", f"https://{host}", self.origin
        if any(origin not in own for origin in request.headers.get_all("Origin")):
            raise Rejection(HTTPStatus.FORBIDDEN, "another site's page cannot look at this run")
        # A page can point its own name at loopback, but that name then stands in Host.
        local = self.is_open and _is_loopback(host)
        if not (local or certified or self._fits(_offered_key(request))):
            raise Rejection(
                HTTPStatus.UNAUTHORIZED,
                "the viewer key is wrong or missing; use the link that the coordinator printed, "
                "or send the content of the run's state/viewer-key as a bearer token",
            )

    def _fits(self, offered: str) -> bool:
        shown = offered.encode(errors="replace")
        return any(key and hmac.compare_digest(shown, key.encode()) for key in self.keys)


def _offered_key(request: Request) -> str:
    bearer = header(request.headers, "Authorization").removeprefix("Bearer ")
    return bearer or dict(parse_qsl(query_of(request))).get(KEY_PARAMETER, "")


def _is_loopback(host: str) -> bool:
    try:
        return Address.parse(host).is_loopback
    except SetupError:
        return False
