"""Who may command a run: whoever could join it. Looking, with the viewer key, is not enough."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import parse_qsl

from websockets.http11 import Request

from protocol.commands import CHALLENGE_HEADER, command_facts, reply_facts
from protocol.handshake import PROOF_HEADER, Rejection, header, query_of
from protocol.security import Credentials

#: Carries out a command, given its arguments. Returns what to tell the operator, or raises
#: `Rejection` with CONFLICT to refuse it by name.
Handler = Callable[[Mapping[str, str]], str]


@dataclass(frozen=True)
class Reply:
    status: HTTPStatus
    text: str
    headers: Mapping[str, str]


class Operators:
    def __init__(self, credentials: Credentials, handlers: Mapping[str, Handler]) -> None:
        self._credentials, self.handlers = credentials, handlers
        self._challenge = secrets.token_urlsafe()

    def answer(self, name: str, request: Request, certified: str | None) -> Reply:
        """`certified` is the party that the client's certificate names."""
        query, challenge = query_of(request), self._challenge
        try:
            self._authenticate(name, request, certified)
        except Rejection as rejection:
            headers = {"Allow": "POST", CHALLENGE_HEADER: challenge}
            return Reply(rejection.status, f"{rejection}\n", headers)
        self._challenge = secrets.token_urlsafe()
        try:
            status, text = HTTPStatus.OK, f"{self.handlers[name](dict(parse_qsl(query)))}\n"
        except Rejection as rejection:
            status, text = rejection.status, f"{rejection}\n"
        proof = self._credentials.proof(*reply_facts(name, query, challenge, text))
        return Reply(status, text, {PROOF_HEADER: proof})

    def _authenticate(self, name: str, request: Request, certified: str | None) -> None:
        own = self._credentials
        if "Origin" in request.headers:
            raise Rejection(HTTPStatus.FORBIDDEN, f"a web page cannot {name} a run")
        if request.method != "POST":
            raise Rejection(HTTPStatus.METHOD_NOT_ALLOWED, f"use `proxmesh {name} URL`")
        if not (own.token or own.certificates):
            raise Rejection(
                HTTPStatus.FORBIDDEN,
                "this run was started with no token or certificates, so it takes no commands; "
                "Ctrl-C or SIGTERM on its machine stops it, and it can be resumed with "
                "PROXMESH_TOKEN set",
            )
        if own.certificates and certified is None:
            raise Rejection(
                HTTPStatus.FORBIDDEN,
                "this run uses certificates; give --certs DIR and the coordinator's wss:// URL",
            )
        facts = command_facts(name, query_of(request), self._challenge)
        if not own.proves(header(request.headers, PROOF_HEADER), *facts):
            raise Rejection(
                HTTPStatus.UNAUTHORIZED,
                "the token is wrong or missing; give the run's PROXMESH_TOKEN or --token-file, "
                "since a viewer link only lets you look",
            )
