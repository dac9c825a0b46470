"""HTTP requests to a live coordinator, directly or through a reverse proxy."""

import http.client
import os
import ssl
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from coordinator.viewers import KEY_PARAMETER
from protocol.address import HTTP_PORT, HTTPS_PORT, Url
from protocol.dial import TRY_AGAIN_STATUSES
from protocol.security import (
    COORDINATOR_PARTY,
    Credentials,
    certified_party,
    proxy_context,
    untrusted_proxy,
)
from proxmesh.results.folder import RunFolder
from proxpda.errors import InputError

_WAIT_SECONDS = 5.0
_ANSWER_BYTES_MAX = 64 * 2**20
_WEB_PORTS = {"http": HTTP_PORT, "https": HTTPS_PORT}


class Unanswered(Exception):
    """No coordinator answered."""


class Gone(Unanswered):
    """Nothing listens where the coordinator should, as opposed to something slow."""


@dataclass(frozen=True)
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Remote:
    def __init__(self, url: str, credentials: Credentials) -> None:
        """`url` is the coordinator's, its status URL, or a viewer link."""
        if os.path.isdir(RunFolder(Path(url)).state):  # noqa: PTH112 (Path raises on a long name.)
            raise InputError(
                f"{url} is a run's folder; give the URL that the run printed, "
                "or for a run that has ended, read its result.json or report.html"
            )
        scheme = url.partition("://")[0]
        self.credentials = credentials
        self.address = Url.read(
            url,
            has_certificates=credentials.certificates is not None,
            default_port=_WEB_PORTS.get(scheme),
        )
        self._certificates = None if scheme == "http" else credentials.certificates
        query = urlsplit(url if "://" in url else f"//{url}").query
        self.viewer_key = dict(parse_qsl(query)).get(KEY_PARAMETER, "")

    def request(self, method: str, route: str, headers: Mapping[str, str]) -> Answer:
        """Raises `Unanswered`, or `InputError` if the certificate there is not trusted."""
        address = self.address
        try:
            with closing(self._connect()) as connection:
                path = address.prefix.removesuffix("/status") + route
                connection.request(method, path, headers=headers)
                response = connection.getresponse()
                answer = Answer(response.status, response.headers, response.read(_ANSWER_BYTES_MAX))
        except (OSError, http.client.HTTPException) as error:
            if isinstance(error, ssl.SSLCertVerificationError) and self._certificates is None:
                raise InputError(untrusted_proxy(address, error)) from None
            kind = Gone if isinstance(error, ConnectionError | ssl.SSLEOFError) else Unanswered
            raise kind(
                f"no coordinator answers at {address}: {error}; check the address, that the run "
                "is still going, and that any --certs are the run's own"
            ) from None
        if answer.status in TRY_AGAIN_STATUSES:
            away = answer.status in (HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE)
            raise (Gone if away else Unanswered)(
                f"no coordinator answers behind the proxy at {address} (HTTP {answer.status}); "
                "check that the run is still going"
            )
        return answer

    def stranger(self, answer: Answer) -> Unanswered:
        return Unanswered(
            f"what answers at {self.address} (HTTP {answer.status}) is not a coordinator of this "
            "release; give the URL that the coordinator printed"
        )

    def _connect(self) -> http.client.HTTPConnection:
        """Unlike urllib, http.client follows no redirect and uses no proxy, so keys stay here."""
        host, port, files = self.address.host, self.address.port, self._certificates
        if not (files or self.address.secure):
            return http.client.HTTPConnection(host, port, timeout=_WAIT_SECONDS)
        context = files.context(server=False) if files else proxy_context()
        connection = http.client.HTTPSConnection(host, port, timeout=_WAIT_SECONDS, context=context)
        connection.connect()
        if files and certified_party(connection.sock.getpeercert()) != COORDINATOR_PARTY:
            connection.close()
            raise Unanswered(
                f"the certificate at {self.address} is not the coordinator's; check the URL"
            )
        return connection
