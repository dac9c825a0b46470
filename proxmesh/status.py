"""Ask a coordinator how its run is going, and put the answer in a few lines."""

import http.client
import os
import ssl
from collections import Counter
from contextlib import closing
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlsplit

from pydantic import ValidationError

from coordinator.status import AgentStatus, RunStatus
from coordinator.viewers import KEY_PARAMETER, token_key
from protocol.address import HTTP_PORT, HTTPS_PORT, Url
from protocol.dial import TRY_AGAIN_STATUSES
from protocol.security import (
    COORDINATOR_PARTY,
    Credentials,
    certified_party,
    proxy_context,
    untrusted_proxy,
)
from proxmesh.logs import printable
from proxmesh.results.events import fault_counts
from proxmesh.results.folder import RunFolder
from proxpda.errors import InputError
from proxpda.wording import counted, first_few, listing, quoted

_WAIT_SECONDS = 5.0
_ANSWER_BYTES_MAX = 64 * 2**20
_WEB_PORTS = {"http": HTTP_PORT, "https": HTTPS_PORT}
_LINKS_SHOWN = 8
_WELL = ("running", "ready", "done", "stopped")


class Unanswered(Exception):
    """No coordinator told its status."""


def fetch_status(url: str, credentials: Credentials) -> RunStatus:
    """`url` is the coordinator's, or a viewer link.

    Raises:
        InputError: the URL or the credentials will not do.
        Unanswered: nothing answered, or something other than a coordinator.
    """
    if os.path.isdir(RunFolder(Path(url)).state):  # noqa: PTH112 (Path raises on a long name.)
        raise InputError(
            f"{url} is a run's folder; give the URL that the run printed, "
            "or for a run that has ended, read its result.json or report.html"
        )
    address = Url.read(
        url,
        has_certificates=credentials.certificates is not None,
        default_port=_WEB_PORTS.get(url.partition("://")[0]),
    )
    parts = urlsplit(url if "://" in url else f"//{url}")
    key = dict(parse_qsl(parts.query)).get(KEY_PARAMETER) or token_key(credentials)
    path = address.prefix.removesuffix("/status") + "/status"
    try:
        with closing(_connect(url, address, credentials)) as connection:
            headers = {"Authorization": f"Bearer {quote(key)}"} if key else {}
            connection.request("GET", path, headers=headers)
            response = connection.getresponse()
            body = response.read(_ANSWER_BYTES_MAX)
    except (OSError, http.client.HTTPException) as error:
        if isinstance(error, ssl.SSLCertVerificationError) and credentials.certificates is None:
            raise InputError(untrusted_proxy(address, error)) from None
        raise Unanswered(
            f"no coordinator answers at {address}: {error}; check the address, that the run "
            "is still going, and that any --certs are the run's own"
        ) from None
    if response.status == HTTPStatus.UNAUTHORIZED:
        raise InputError(
            f"the coordinator at {address} refused the request; give its viewer link, "
            "or the run's PROXMESH_TOKEN, --token-file or --certs"
        )
    if response.status in TRY_AGAIN_STATUSES:
        raise Unanswered(
            f"no coordinator answers behind the proxy at {address} (HTTP {response.status}); "
            "check that the run is still going"
        )
    try:
        return RunStatus.model_validate_json(body)
    except ValidationError:
        raise Unanswered(
            f"what answers at {address} (HTTP {response.status}) is not a coordinator of this "
            "release; give the URL that the coordinator printed"
        ) from None


def _connect(url: str, address: Url, credentials: Credentials) -> http.client.HTTPConnection:
    """http.client, unlike urllib, follows no redirect and uses no proxy, so the key stays here."""
    if credentials.certificates is None or url.startswith("http://"):
        if address.secure:
            return http.client.HTTPSConnection(
                address.host, address.port, timeout=_WAIT_SECONDS, context=proxy_context()
            )
        return http.client.HTTPConnection(address.host, address.port, timeout=_WAIT_SECONDS)
    context = credentials.certificates.context(server=False)
    connection = http.client.HTTPSConnection(
        address.host, address.port, timeout=_WAIT_SECONDS, context=context
    )
    connection.connect()
    if certified_party(connection.sock.getpeercert()) != COORDINATOR_PARTY:
        connection.close()
        raise Unanswered(f"the certificate at {address} is not the coordinator's; check the URL")
    return connection


def describe_status(run: RunStatus) -> str:
    lines = [f"{run.status or run.phase}: round {run.round:,}, after {run.seconds:.1f} s"]
    if run.message:
        lines.append(run.message)
    figures = (
        ("objective", run.objective, ".10g"),
        ("gap", run.gap, ".2g"),
        ("consensus error", run.consensus_error, ".2g"),
        ("β", run.beta, ".3g"),
    )
    if known := [f"{name} {value:{form}}" for name, value, form in figures if value is not None]:
        lines.append(", ".join(known))
    states = Counter(agent.state for agent in run.agents)
    counts = ", ".join(f"{count:,} {state}" for state, count in states.items())
    lines.append(f"{counted(len(run.agents), 'agent')}: {counts}")
    lines += [
        f"{state}: {listing(agent.id for agent in run.agents if agent.state == state)}"
        for state in states
        if state not in _WELL
    ]
    lines += [_straggler(agent) for agent in run.agents if agent.id == run.straggler]
    lines += _broken_links(run)
    if run.faults or run.restarts:
        lines.append(f"faults: {', '.join(fault_counts(run.faults, run.restarts))}")
    return printable("\n  ".join(lines))


def _straggler(agent: AgentStatus) -> str:
    why = f"{agent.busy:.1f} s into a step" if agent.busy else "which computes longest"
    if agent.state == "silent":
        why = f"silent for {agent.silent:.1f} s"
    return f"straggler: agent {agent.id!r}, {why}, {counted(agent.lag, 'round')} behind"


def _broken_links(run: RunStatus) -> list[str]:
    """The links that are down though both their ends are there."""
    present = {agent.id for agent in run.agents if agent.state in (*_WELL, "busy")}
    broken = [
        f"{quoted(agent.id)}–{quoted(other)}"
        for agent in run.agents
        for other, state in agent.links.items()
        if state == "down" and agent.id < other and {agent.id, other} <= present
    ]
    return [f"links down: {first_few(broken, _LINKS_SHOWN)}"] if broken else []
