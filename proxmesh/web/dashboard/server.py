"""The dashboard's own port: the page, a websocket for each viewer, and the operators' routes."""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cached_property
from http import HTTPStatus
from pathlib import Path

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from coordinator.routes import StatusRoutes, refuse, respond
from protocol.handshake import Rejection, fit_to_method, route_of
from protocol.limits import HANDSHAKE_SECONDS_MAX
from proxmesh.web.dashboard.controls import Controls, Declined
from proxmesh.web.dashboard.feed import UPDATE_SECONDS, Feed
from proxmesh.web.pages.document import Document, build_document, compact_json

VIEWERS_MAX = 32
STRANGERS_MAX = 64
#: A viewer that takes no update for this long is dropped; its page will dial again.
STALL_SECONDS = 10.0
#: With no news for this long a viewer is told so, and can tell a quiet run from a dead link.
QUIET_SECONDS = 2.0
_COMMAND_BYTES_MAX = 4096
_COMMAND_SECONDS = 0.1
_FAREWELL_SECONDS = 1.0
_HTML = "text/html; charset=utf-8"
_STATIC = Path(__file__).with_name("static")
_OWN_FILES = ("dashboard.css", "overview.js", "inspector.js", "dashboard.js")

# websockets would log every page load, and every stranger's broken request with a traceback.
_silent = logging.getLogger(f"{__name__}.websockets")
_silent.disabled = True


class DashboardServer:
    def __init__(self, routes: StatusRoutes, feed: Feed, controls: Controls, report: Path) -> None:
        self._routes, self._feed, self._controls, self._report = routes, feed, controls, report
        self._viewers: set[ServerConnection] = set()
        #: Connections that are not viewers, oldest first.
        self._strangers: dict[ServerConnection, None] = {}
        self._closing = asyncio.Event()

    @asynccontextmanager
    async def serving(self, listening: socket.socket) -> AsyncIterator[None]:
        """On leaving, viewers get a last update, so that they see how the run ended."""
        server = await serve(
            self._attend,
            sock=listening,
            process_request=self._route,
            process_response=lambda _, request, response: fit_to_method(request, response),
            create_connection=self._counted_connection(),
            compression=None,
            open_timeout=HANDSHAKE_SECONDS_MAX,
            max_size=_COMMAND_BYTES_MAX,
            server_header=None,
            logger=_silent,
        )
        try:
            yield
        finally:
            self._closing.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(_FAREWELL_SECONDS):
                    await asyncio.gather(*(viewer.wait_closed() for viewer in self._viewers))
            for connection in [*self._viewers, *self._strangers]:
                connection.transport.abort()
            server.close()
            await server.wait_closed()

    def _counted_connection(self) -> type[ServerConnection]:
        strangers = self._strangers

        class Counted(ServerConnection):
            def connection_made(self, transport: asyncio.BaseTransport) -> None:
                super().connection_made(transport)
                if len(strangers) >= STRANGERS_MAX:
                    # The oldest goes, so that idle strangers cannot lock viewers out.
                    oldest = next(iter(strangers))
                    del strangers[oldest]
                    oldest.transport.abort()
                strangers[self] = None

            def connection_lost(self, exc: Exception | None) -> None:
                strangers.pop(self, None)
                super().connection_lost(exc)

        return Counted

    @cached_property
    def _page(self) -> Document:
        body = (_STATIC / "dashboard.html").read_text(encoding="utf-8")
        return build_document("proxmesh", body, [_STATIC / name for name in _OWN_FILES], live=True)

    def _route(self, _: ServerConnection, request: Request) -> Response | None:
        """None lets the websocket open."""
        try:
            return self._routes(request) or self._answer(request)
        except Rejection as rejection:
            return refuse(rejection)

    def _answer(self, request: Request) -> Response | None:
        self._routes.gate.check(request)
        path = route_of(request)
        if path == "/":
            # Inside another site's frame, a click could be steered onto a button.
            policy = f"{self._page.policy}; frame-ancestors 'none'"
            return respond(self._page.html, _HTML, headers={"Content-Security-Policy": policy})
        if path == "/report.html" and self._report.exists():
            return respond(self._report.read_bytes(), _HTML)
        if path != "/live":
            raise Rejection(HTTPStatus.NOT_FOUND, "no such page")
        if len(self._viewers) >= VIEWERS_MAX:
            raise Rejection(HTTPStatus.SERVICE_UNAVAILABLE, f"{VIEWERS_MAX} viewers are watching")
        return None

    async def _attend(self, viewer: ServerConnection) -> None:
        self._strangers.pop(viewer, None)
        self._viewers.add(viewer)
        obeying = asyncio.create_task(self._obey(viewer))
        try:
            await self._send_updates(viewer)
            await viewer.close()
        except (ConnectionClosed, TimeoutError):
            viewer.transport.abort()
        finally:
            obeying.cancel()
            self._viewers.discard(viewer)

    async def _send_updates(self, viewer: ServerConnection) -> None:
        greeted, sent, sent_at = None, None, time.monotonic()
        while not viewer.transport.is_closing():
            last = self._closing.is_set()
            update = self._feed.update()
            if self._feed.greeting is not greeted:
                greeted = self._feed.greeting
                await _send(viewer, greeted)
            if update != sent or time.monotonic() - sent_at > QUIET_SECONDS:
                await _send(viewer, update if update != sent else compact_json({"type": "quiet"}))
                sent, sent_at = update, time.monotonic()
            if last:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), UPDATE_SECONDS)

    async def _obey(self, viewer: ServerConnection) -> None:
        with suppress(ConnectionClosed):
            async for message in viewer:
                try:
                    self._controls.obey(message)
                except Declined as reason:
                    await viewer.send(compact_json({"type": "declined", "reason": str(reason)}))
                await asyncio.sleep(_COMMAND_SECONDS)


async def _send(viewer: ServerConnection, message: str) -> None:
    async with asyncio.timeout(STALL_SECONDS):
        await viewer.send(message)
