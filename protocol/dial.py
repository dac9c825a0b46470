"""Open a link to a listening party. No proxy is ever used."""

import asyncio
import errno
import socket
import ssl
from http import HTTPStatus

from websockets.client import ClientProtocol
from websockets.http11 import Response
from websockets.uri import parse_uri

from protocol.address import Address
from protocol.handshake import PROOF_HEADER, Claim, header, proof_facts
from protocol.limits import CONNECT_SECONDS_MAX, HANDSHAKE_SECONDS_MAX, MESSAGE_BYTES_MAX
from protocol.link import Link
from protocol.security import Credentials, certified_party, describe

_REASON_CHARS_MAX = 400
_NO_ROUTE = (errno.EHOSTUNREACH, errno.ENETUNREACH)


class DialError(Exception):
    """No link, for now."""


class NobodyThere(DialError):
    """Nothing listens at the address, no route leads there, or there is no such name."""


class HungUp(DialError):
    """The other end closed without an answer: it crashed, or distrusts our certificate."""


class Refused(DialError):
    """The other end, or its certificate, is not what it must be; trying again cannot help."""


def pause_before_redial(failures: int) -> float:
    """Seconds to wait; short enough that a healed fault is noticed within the grace time."""
    return min(0.05 * 1.5 ** min(failures, 10), 0.5)


async def dial(address: Address, claim: Claim, own: Credentials) -> Link:
    """An open link on which both sides have proved themselves; call `start` on it."""
    websocket = ClientProtocol(
        parse_uri(f"ws://{address}{claim.path()}"), max_size=MESSAGE_BYTES_MAX
    )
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
            if own.certificates is not None:
                await _secure(link, address, claim, own.certificates.context(server=False))
            await _greet(link, websocket, address, claim, own)
    except TimeoutError:
        link.abort("no answer")
        raise DialError(f"{address} took the connection but did not answer") from None
    except BaseException:
        link.abort("the handshake failed")
        raise
    return link


async def _secure(link: Link, address: Address, claim: Claim, context: ssl.SSLContext) -> None:
    try:
        secured = await asyncio.get_running_loop().start_tls(link.transport, link, context)
    except ssl.SSLCertVerificationError as error:
        raise Refused(
            f"the certificate of {address} is not valid under our CA ({error.verify_message}); "
            "use files from one `proxmesh certs` everywhere"
        ) from None
    except (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError):
        raise HungUp(f"{address} closed the connection during the TLS handshake") from None
    except ssl.SSLError as error:
        raise Refused(
            f"{address} does not answer in TLS ({error.reason}); "
            "give --certs to every process of the run, or to none"
        ) from None
    except OSError as error:
        raise DialError(f"the TLS handshake with {address} failed ({error})") from None
    assert secured is not None
    link.transport = secured
    party = certified_party(link.info("peercert"))
    if party != claim.target:
        raise Refused(
            f"{address} showed the certificate of {describe(party or 'nobody')}, "
            f"not of {describe(claim.target)}"
        )


async def _greet(
    link: Link, websocket: ClientProtocol, address: Address, claim: Claim, own: Credentials
) -> None:
    request = websocket.connect()
    request.headers[PROOF_HEADER] = own.proof(*proof_facts("dial", request))
    websocket.send_request(request)
    link.flush()
    response = await asyncio.shield(link.opening)
    if not isinstance(response, Response):
        hint = (
            "check that our certificate is valid under its CA"
            if own.certificates
            else "check that the address is right"
        )
        raise HungUp(f"{address} closed the connection without an answer; {hint}")
    if websocket.handshake_exc is not None:
        text = bytes(response.body[:_REASON_CHARS_MAX]).decode(errors="replace").strip()
        reason = "".join(c if c.isprintable() else " " for c in text) or response.status_code
        for_now = response.status_code == HTTPStatus.SERVICE_UNAVAILABLE
        raise (DialError if for_now else Refused)(f"{address} refused the link: {reason}")
    if not own.proves(header(response.headers, PROOF_HEADER), *proof_facts("accept", request)):
        raise Refused(f"{address} does not know the token, so is not {describe(claim.target)}")
