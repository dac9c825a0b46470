"""Accept links, and keep strangers within bounds of number, size and time."""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from urllib.parse import urlsplit

from websockets.http11 import Request, Response
from websockets.server import ServerProtocol

from protocol.handshake import (
    LINK_PATH,
    PROOF_HEADER,
    Claim,
    Rejection,
    authenticate,
    proof_facts,
)
from protocol.limits import HANDSHAKE_BYTES_MAX, HANDSHAKE_SECONDS_MAX, UNAUTHENTICATED_MAX
from protocol.link import Link
from protocol.security import Credentials, certified_party

log = logging.getLogger(__name__)

#: Decides on a proved claim: raises `Rejection`, or returns what takes over the open link.
Admit = Callable[[Claim], Awaitable[Callable[[Link], None]]]
#: Answers a plain GET, given the party that the client's certificate names; None is a 404.
Route = Callable[[Request, str | None], Response | None]

_REASONS_LOGGED_MAX = 100


class Listener:
    def __init__(
        self, party: str, own: Credentials, admit: Admit, route: Route | None = None
    ) -> None:
        self._party, self._own, self._admit, self._route = party, own, admit, route
        self._greeting: dict[Link, asyncio.Task[None]] = {}
        self._logged: set[str] = set()
        self._server: asyncio.AbstractServer | None = None

    async def listen(self, listening: socket.socket) -> None:
        self._server = await asyncio.get_running_loop().create_server(
            lambda: Link(ServerProtocol(max_size=HANDSHAKE_BYTES_MAX), self._connected),
            sock=listening,
            backlog=1024,
        )

    def close(self) -> None:
        """Stop listening; links that were handed over stay open."""
        if self._server is not None:
            self._server.close()
        for link in list(self._greeting):
            self._drop(link)

    def _connected(self, link: Link) -> None:
        if len(self._greeting) >= UNAUTHENTICATED_MAX:
            # The oldest goes, so that idle strangers cannot lock the agents out.
            self._drop(next(iter(self._greeting)))
        if self._own.certificates is not None:
            link.transport.pause_reading()
        self._greeting[link] = asyncio.create_task(self._greet(link))

    def _drop(self, link: Link) -> None:
        self._greeting.pop(link).cancel()
        link.abort("dropped before its handshake ended")

    async def _greet(self, link: Link) -> None:
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS_MAX):
                await self._answer(link)
        except (OSError, ValueError, RuntimeError) as error:
            link.abort(f"the handshake failed: {error}")
        finally:
            self._greeting.pop(link, None)

    async def _answer(self, link: Link) -> None:
        if self._own.certificates is not None:
            # TLS starts here and not in `create_server`, so its handshakes count as strangers.
            context = self._own.certificates.context(server=True)
            secured = await asyncio.get_running_loop().start_tls(
                link.transport, link, context, server_side=True
            )
            assert secured is not None
            link.transport = secured
        request = await asyncio.shield(link.opening)
        websocket = link.websocket
        if not isinstance(request, Request) or not isinstance(websocket, ServerProtocol):
            return
        certified = certified_party(link.info("peercert"))
        take_over = None
        if urlsplit(request.path).path != LINK_PATH and "Upgrade" not in request.headers:
            routed = self._route and self._route(request, certified)
            response = routed or websocket.reject(HTTPStatus.NOT_FOUND, "no such route\n")
        else:
            try:
                claim = authenticate(request, certified, self._party, self._own)
                take_over = await self._admit(claim)
                response = websocket.accept(request)
                response.headers[PROOF_HEADER] = self._own.proof(*proof_facts("accept", request))
            except Rejection as rejection:
                self._log_once(rejection)
                response = websocket.reject(rejection.status, f"{rejection}\n")
        if link.closed.done() or websocket.eof_sent:
            link.abort("closed during the handshake")
            return
        websocket.send_response(response)
        link.flush()
        if take_over is not None and response.status_code == HTTPStatus.SWITCHING_PROTOCOLS:
            take_over(link)
        else:
            await link.wait_closed()

    def _log_once(self, rejection: Rejection) -> None:
        reason = str(rejection)
        routine = rejection.status == HTTPStatus.SERVICE_UNAVAILABLE
        if not routine and reason not in self._logged and len(self._logged) < _REASONS_LOGGED_MAX:
            self._logged.add(reason)
            log.warning("refused a link: %s", reason)
