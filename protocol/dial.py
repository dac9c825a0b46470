"""Open a link to a listening party, or to a reverse proxy before it. No forward proxy is used."""

import asyncio
import errno
import re
import socket
import ssl
from http import HTTPStatus
from http.client import responses

from websockets.client import ClientProtocol
from websockets.http11 import Response
from websockets.uri import parse_uri

from protocol.address import Address, Url
from protocol.handshake import PROOF_HEADER, Claim, header, proof_facts
from protocol.limits import CONNECT_SECONDS_MAX, HANDSHAKE_SECONDS_MAX, MESSAGE_BYTES_MAX
from protocol.link import Link
from protocol.security import Credentials, certified_party, describe, proxy_context, untrusted_proxy

#: From a proxy whose server is away or that limits the rate, or from a party that is not ready.
TRY_AGAIN_STATUSES = (
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)
_HEAD_BYTES = len("HTTP/1.1 200")
_REASON_CHARS_MAX = 400
_NO_ROUTE = (errno.EHOSTUNREACH, errno.ENETUNREACH)


class DialError(Exception):
    """No link, for now."""


class NobodyThere(DialError):
    """Nothing listens at the address, no route leads there, or there is no such name."""


class HungUp(DialError):
    """The other end closed without an answer: it distrusts our certificate, or is no party."""


class Refused(DialError):
    """The other end, or its certificate, is not what it must be; trying again cannot help."""


class _Client(ClientProtocol):
    """Keeps the status of an error page that is too long to read, or that gives no length."""

    head = b""

    def receive_data(self, data: bytes | bytearray) -> None:
        self.head += data[: _HEAD_BYTES - len(self.head)]
        super().receive_data(data)


def pause_before_redial(failures: int) -> float:
    """Seconds to wait; short enough that a healed fault is noticed within the grace time."""
    return min(0.05 * 1.5 ** min(failures, 10), 0.5)


async def dial(address: Address, claim: Claim, own: Credentials) -> Link:
    """An open link on which both sides have proved themselves; call `start` on it."""
    url = address if isinstance(address, Url) else Url(host=address.host, port=address.port)
    uri = parse_uri(f"{'wss' if url.secure else 'ws'}://{url}{url.prefix}{claim.path()}")
    websocket = _Client(uri, max_size=MESSAGE_BYTES_MAX)
    link = Link(websocket)
    loop = asyncio.get_running_loop()
    try:
        async with asyncio.timeout(CONNECT_SECONDS_MAX):
            await loop.create_connection(lambda: link, address.host, address.port)
    except (ConnectionRefusedError, socket.gaierror, UnicodeError) as error:
        raise NobodyThere(f"nobody listens at {address} ({error})") from None
    except OSError as error:
        kind = NobodyThere if error.errno in _NO_ROUTE else DialError
        raise kind(f"cannot reach {address} ({str(error) or 'timed out'})") from None
    try:
        async with asyncio.timeout(HANDSHAKE_SECONDS_MAX):
            if own.certificates or url.secure:
                await _start_tls(link, url, own)
            if own.certificates:
                _check_party(link, url, claim)
            await _greet(link, websocket, url, claim, own)
    except TimeoutError:
        link.abort("no answer")
        raise DialError(f"{address} took the connection but did not answer") from None
    except BaseException:
        link.abort("the handshake failed")
        raise
    return link


async def _start_tls(link: Link, url: Url, own: Credentials) -> None:
    """To the party itself if we have certificates, and else to a proxy that ends TLS."""
    files = own.certificates
    context = files.context(server=False) if files else proxy_context()
    try:
        if link.transport.is_closing():  # uvloop would report a handshake that never took place.
            raise ConnectionResetError
        secured = await asyncio.get_running_loop().start_tls(
            link.transport, link, context, server_hostname=url.host
        )
    except ssl.SSLCertVerificationError as error:
        if files is None:
            raise Refused(untrusted_proxy(url, error)) from None
        raise Refused(
            f"the certificate of {url} is not valid under our CA ({error.verify_message}); "
            "use files from one `proxmesh certs` everywhere, or, if a proxy ends TLS there, "
            "a token in place of --certs"
        ) from None
    except (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError):
        # So does a TCP proxy with nobody behind it. Our certificate has not been shown yet.
        raise DialError(f"{url} closed the connection during the TLS handshake") from None
    except ssl.SSLError as error:
        cure = "give --certs to every process of the run, or to none" if files else "try ws://"
        raise Refused(f"{url} does not answer in TLS ({error.reason}); {cure}") from None
    except (OSError, ValueError) as error:
        raise DialError(f"the TLS handshake with {url} failed ({error})") from None
    assert secured is not None
    link.use(secured)


def _check_party(link: Link, url: Url, claim: Claim) -> None:
    party = certified_party(link.info("peercert"))
    if party != claim.target:
        raise Refused(
            f"{url} showed the certificate of {describe(party or 'nobody')}, "
            f"not of {describe(claim.target)}"
        )


async def _greet(link: Link, websocket: _Client, url: Url, claim: Claim, own: Credentials) -> None:
    request = websocket.connect()
    request.headers[PROOF_HEADER] = own.proof(*proof_facts("dial", request))
    websocket.send_request(request)
    link.flush()
    response = await asyncio.shield(link.opening)
    if not isinstance(response, Response):
        raise _unanswered(websocket, url, own)
    if websocket.handshake_exc is not None:
        raise _declined(url, response.status_code, _reason(response))
    if not own.proves(header(response.headers, PROOF_HEADER), *proof_facts("accept", request)):
        raise Refused(f"{url} does not know the token, so is not {describe(claim.target)}")


def _unanswered(websocket: _Client, url: Url, own: Credentials) -> DialError:
    if status := re.match(rb"HTTP/1\.[01] ([3-5]\d\d)", websocket.head):
        return _declined(url, int(status[1]), "")
    closed = f"{url} closed the connection without an answer"
    if own.certificates:
        return HungUp(f"{closed}; check that our certificate is valid under its CA")
    # A TCP proxy with nobody behind it says nothing; another kind of server says something else.
    kind = HungUp if websocket.head else DialError
    return kind(f"{closed}; check that the address is right")


def _reason(response: Response) -> str:
    """A party gives its reason in plain text. A proxy's page says no more than its status."""
    if "html" in header(response.headers, "Content-Type"):
        return ""
    text = bytes(response.body[:_REASON_CHARS_MAX]).decode(errors="replace").strip()
    return "".join(c if c.isprintable() else " " for c in text)


def _declined(url: Url, status: int, reason: str) -> DialError:
    answer = f"HTTP {status} {responses.get(status, '')}".strip()
    if status in TRY_AGAIN_STATUSES:
        return DialError(f"{url}{url.prefix} takes no link for now: {reason or answer}")
    reason = reason or f"{answer}; check the URL's scheme, port and path"
    return Refused(f"{url}{url.prefix} refused the link: {reason}")
