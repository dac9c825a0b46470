"""Accept links, and keep strangers within bounds of number, size and time."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from http import HTTPStatus

from websockets.http11 import Request, Response
from websockets.server import ServerProtocol

from protocol.handshake import (
    LINK_PATH,
    PROOF_HEADER,
    Claim,
    Rejection,
    authenticate,
    fit_to_method,
    proof_facts,
    route_of,
)
from protocol.limits import HANDSHAKE_BYTES_MAX, HANDSHAKE_SECONDS_MAX, UNAUTHENTICATED_MAX
from protocol.link import Link
from protocol.security import Credentials, certified_party

log = logging.getLogger(__name__)

#: Decides on a proved claim: raises `Rejection`, or returns what takes over the open link.
Admit = Callable[[Claim], Awaitable[Callable[[Link], None]]]
#: Answers a plain request, given the party that the client's certificate names; None is a 404.
Route = Callable[[Request, str | None], Response | None]

_REASONS_LOGGED_MAX = 100
#: Accepted in one turn of the loop, so that those before them get to speak.
_ACCEPTS_MAX = 64
_ACCEPT_RETRY_SECONDS = 0.1
_TLS_FIRST_BYTE = b"\x16"


class Listener:
    """It accepts by itself: `create_server` would keep TLS handshakes out of the count."""

    def __init__(
        self, party: str, own: Credentials, admit: Admit, route: Route | None = None
    ) -> None:
        self._party, self._own, self._admit, self._route = party, own, admit, route
        self._loop = asyncio.get_running_loop()
        #: Oldest first.
        self._greetings: dict[asyncio.Task[None], None] = {}
        self._logged: set[str] = set()
        self._listening: socket.socket | None = None

    async def listen(self, listening: socket.socket) -> None:
        listening.setblocking(False)
        self._listening = listening
        self._watch()

    def close(self) -> None:
        """Stop listening; links that were handed over stay open."""
        if self._listening is not None:
            self._loop.remove_reader(self._listening)
            self._listening.close()
            self._listening = None
        for greeting in self._greetings:
            greeting.cancel()

    def _watch(self) -> None:
        if self._listening is not None:
            self._loop.add_reader(self._listening, self._accept, self._listening)

    def _accept(self, listening: socket.socket) -> None:
        for _ in range(_ACCEPTS_MAX):
            try:
                connection, _ = listening.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:
                self._log_once(f"cannot accept a connection: {error.strerror}")
                self._drop_oldest()
                self._loop.remove_reader(listening)
                self._loop.call_later(_ACCEPT_RETRY_SECONDS, self._watch)
                return
            if len(self._greetings) >= UNAUTHENTICATED_MAX:
                self._drop_oldest()
            self._begin(connection)

    def _drop_oldest(self) -> None:
        """The oldest goes, so that idle strangers cannot lock the agents out."""
        if self._greetings:
            oldest = next(iter(self._greetings))
            del self._greetings[oldest]
            oldest.cancel()

    def _begin(self, connection: socket.socket) -> None:
        # Holds whatever must be closed when the greeting ends, even one cancelled before it ran.
        held = ExitStack()
        held.enter_context(connection).setblocking(False)
        greeting = asyncio.create_task(self._greet(connection, held))
        self._greetings[greeting] = None
        greeting.add_done_callback(lambda _: held.close())
        greeting.add_done_callback(lambda _: self._greetings.pop(greeting, None))

    async def _greet(self, connection: socket.socket, held: ExitStack) -> None:
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS_MAX):
                link = await self._open(connection, held)
                take_over = link and await self._answer(link)
        except ssl.SSLError as error:
            cause = getattr(error, "verify_message", None) or error.reason
            self._log_once(f"refused a link: its TLS handshake failed ({cause})")
        except (OSError, ValueError, RuntimeError) as error:
            log.debug("a handshake failed: %r", error)
        else:
            if link and take_over:
                held.pop_all()
                take_over(link)

    async def _open(self, connection: socket.socket, held: ExitStack) -> Link | None:
        """The first byte tells TLS from plain text, so the side that is wrong can be told so."""
        await self._readable(connection)
        context = None
        if connection.recv(1, socket.MSG_PEEK) == _TLS_FIRST_BYTE:
            if self._own.certificates is None:
                self._log_once("refused a link: it uses TLS, and this end has no --certs")
                connection.recv(HANDSHAKE_BYTES_MAX)  # Unread bytes would reset the connection.
                connection.send(b"HTTP/1.1 400 Bad Request\r\n\r\n")
                return None
            context = self._own.certificates.context(server=True)
        link = Link(ServerProtocol(max_size=None))
        held.pop_all()
        await self._loop.connect_accepted_socket(lambda: link, connection, ssl=context)
        held.callback(link.abort, "dropped before its handshake ended")
        return link

    async def _readable(self, connection: socket.socket) -> None:
        readable = asyncio.Event()
        self._loop.add_reader(connection, readable.set)
        try:
            await readable.wait()
        finally:
            self._loop.remove_reader(connection)

    async def _answer(self, link: Link) -> Callable[[Link], None] | None:
        """Returns what takes over the link, if it is open."""
        request = await asyncio.shield(link.opening)
        websocket = link.websocket
        if not isinstance(request, Request) or not isinstance(websocket, ServerProtocol):
            return None
        certified = certified_party(link.info("peercert"))
        take_over = None
        if route_of(request) != LINK_PATH:
            routed = self._route and self._route(request, certified)
            response = routed or websocket.reject(HTTPStatus.NOT_FOUND, "no such route\n")
        else:
            try:
                claim = authenticate(request, certified, self._party, self._own)
                response = _upgrade(websocket, request)
                take_over = await self._admit(claim)
                response.headers[PROOF_HEADER] = self._own.proof(*proof_facts("accept", request))
            except Rejection as rejection:
                if rejection.status != HTTPStatus.SERVICE_UNAVAILABLE:
                    self._log_once(f"refused a link: {rejection}")
                response = websocket.reject(rejection.status, f"{rejection}\n")
        if link.closed.done() or websocket.eof_sent:
            return None
        websocket.send_response(fit_to_method(request, response))
        link.flush()
        if response.status_code == HTTPStatus.SWITCHING_PROTOCOLS:
            return take_over
        await link.wait_closed()
        return None

    def _log_once(self, text: str) -> None:
        if text not in self._logged and len(self._logged) < _REASONS_LOGGED_MAX:
            self._logged.add(text)
            log.warning("%s", text)


def _upgrade(websocket: ServerProtocol, request: Request) -> Response:
    response = websocket.accept(request)
    if response.status_code != HTTPStatus.SWITCHING_PROTOCOLS:
        raise Rejection(
            HTTPStatus.BAD_REQUEST,
            "the request did not arrive as a websocket upgrade; a proxy on the way must speak "
            "HTTP/1.1, and pass on the headers Upgrade and Connection",
        )
    return response
