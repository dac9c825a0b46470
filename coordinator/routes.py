"""The plain HTTP routes for operators: /health, /status, /metrics, and their commands."""

from collections.abc import Mapping
from dataclasses import dataclass
from http import HTTPStatus

from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from coordinator.machine import CoordinatorMachine
from coordinator.operators import Operators
from coordinator.status import run_status
from coordinator.viewers import Gate
from protocol.handshake import Rejection, route_of

_TEXT, _JSON = "text/plain; charset=utf-8", "application/json"


def respond(
    body: bytes,
    content_type: str,
    status: HTTPStatus = HTTPStatus.OK,
    headers: Mapping[str, str] | None = None,
) -> Response:
    fixed = {
        "Content-Type": content_type,
        "Content-Length": str(len(body)),
        "Connection": "close",
        "Cache-Control": "no-store",
        # Other sites may not load it as a script or an image either.
        "X-Content-Type-Options": "nosniff",
        "Cross-Origin-Resource-Policy": "same-origin",
    }
    return Response(status.value, status.phrase, Headers({**fixed, **(headers or {})}), body)


def refuse(rejection: Rejection) -> Response:
    return respond(f"{rejection}\n".encode(), _TEXT, rejection.status)


@dataclass(frozen=True)
class StatusRoutes:
    """A `protocol.listener.Route`."""

    machine: CoordinatorMachine
    gate: Gate
    operators: Operators | None = None

    def __call__(self, request: Request, certified: str | None = None) -> Response | None:
        path = route_of(request)
        if path == "/health":
            return respond(b'{"status": "ok"}\n', _JSON)
        if self.operators and path[1:] in self.operators.handlers:
            reply = self.operators.answer(path[1:], request, certified)
            return respond(reply.text.encode(), _TEXT, reply.status, reply.headers)
        if path not in ("/status", "/metrics"):
            return None
        try:
            self.gate.check(request, certified)
        except Rejection as rejection:
            return refuse(rejection)
        status = run_status(self.machine)
        if path == "/status":
            return respond(status.model_dump_json().encode() + b"\n", _JSON)
        from coordinator.prometheus import CONTENT_TYPE, exposition

        return respond(exposition(status), CONTENT_TYPE)
