"""Ask a coordinator how its run is going, and put the answer in a few lines."""

from collections import Counter
from http import HTTPStatus
from urllib.parse import quote

from pydantic import ValidationError

from coordinator.status import AgentStatus, ChangeStatus, RunStatus
from coordinator.viewers import token_key
from protocol.changes import Change
from protocol.security import Credentials
from proxmesh.cli.remote import Remote
from proxmesh.cli.remote import Unanswered as Unanswered
from proxmesh.results.events import fault_counts
from proxmesh.results.timing import bottleneck_text
from proxpda.errors import InputError
from proxpda.wording import counted, first_few, listing, printable, quoted

_LINKS_SHOWN, _CHANGES_SHOWN = 8, 10
_WELL = ("running", "ready", "done", "stopped")


def fetch_status(url: str, credentials: Credentials) -> RunStatus:
    """`url` is the coordinator's, or a viewer link.

    Raises:
        InputError: the URL or the credentials will not do.
        Unanswered: nothing answered, or something other than a coordinator.
    """
    return status_of(Remote(url, credentials))


def status_of(remote: Remote) -> RunStatus:
    key = remote.viewer_key or token_key(remote.credentials)
    headers = {"Authorization": f"Bearer {quote(key)}"} if key else {}
    answer = remote.request("GET", "/status", headers)
    if answer.status == HTTPStatus.UNAUTHORIZED:
        raise InputError(
            f"the coordinator at {remote.address} refused the request; give its viewer link, "
            "or the run's PROXMESH_TOKEN, --token-file or --certs"
        )
    try:
        return RunStatus.model_validate_json(answer.body)
    except ValidationError:
        raise remote.stranger(answer) from None


def describe_status(run: RunStatus) -> str:
    lines = [f"{run.status or run.phase}: round {run.round:,}, after {run.seconds:.1f} s"]
    if run.seconds_left is not None:
        lines[0] += f"; about {_duration(run.seconds_left)} left"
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
    if run.bottleneck:
        lines.append(f"bottleneck: {bottleneck_text(run.bottleneck, str(run.bottleneck_cause))}")
    lines += _broken_links(run)
    if run.unadmitted:
        lines.append(f"not admitted: {listing(run.unadmitted)}")
    lines += map(_change, run.changes[-_CHANGES_SHOWN:])
    if run.faults or run.restarts:
        lines.append(f"faults: {', '.join(fault_counts(run.faults, run.restarts))}")
    return printable("\n  ".join(lines))


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _change(status: ChangeStatus) -> str:
    change = Change.model_validate(status.change)
    when = f" at round {change.at_round:,}" if status.state in ("scheduled", "applied") else ""
    return f"change {status.state}{when}: {change}{f' ({status.reason})' if status.reason else ''}"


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
