"""Ask a live coordinator for a change, and follow it until it has a round."""

import csv
import json
import time
from collections.abc import Sequence

from pydantic import ValidationError

from coordinator.status import ChangeStatus, RunStatus
from protocol.changes import Change
from protocol.commands import CHANGE
from proxmesh.cli.remote import Gone, Remote, Unanswered
from proxmesh.cli.remote_control import send_command
from proxmesh.cli.status import status_of
from proxpda.errors import InputError
from proxpda.wording import quoted

#: A newcomer that is running dials twice a second. It may then take a while to read its table.
_DIAL_SECONDS, _PATIENCE_SECONDS = 3.0, 120.0
_POLL_SECONDS = 0.1


def change_of(
    join: str | None,
    links: Sequence[str],
    leave: str | None,
    link: Sequence[str],
    unlink: Sequence[str],
) -> Change:
    if join is not None and not links:
        raise InputError(f"name the neighbours of agent {quoted(join)}, as in --links a,b")
    if links and join is None:
        raise InputError("--links names a new agent's neighbours; give --join, or use --link")
    if join is None and leave is None and not (link or unlink):
        raise InputError("give --join with --links, --leave, --link or --unlink")
    try:
        return Change(
            at_round=0,
            join=join,
            links=tuple(agent for text in links for agent in _ids(text)),
            leave=leave,
            link=tuple(_pair("--link", text) for text in link),
            unlink=tuple(_pair("--unlink", text) for text in unlink),
        )
    except ValidationError as error:
        raise InputError(f"an id will not do: {error.errors()[0]['msg']}") from None


def _ids(text: str) -> list[str]:
    """An id that holds a comma is written in double quotes."""
    return [agent.strip() for row in csv.reader([text], skipinitialspace=True) for agent in row]


def _pair(flag: str, text: str) -> tuple[str, str]:
    if len(ends := _ids(text)) != 2:
        raise InputError(f"{flag} takes two agents, as in {flag} a,b, and not {quoted(text)}")
    return ends[0], ends[1]


def request_change(remote: Remote, change: Change) -> str:
    """What has come of it. Raises `InputError` if it is refused, and else `Unanswered`."""
    reply = json.loads(send_command(remote, CHANGE, {"change": json.dumps(change.document())}))
    remote.viewer_key = ""  # One in the URL may be stale; the operator's own secret will do.
    asked, seen = time.monotonic(), None
    while (waited := time.monotonic() - asked) < _PATIENCE_SECONDS:
        try:
            run = status_of(remote)
        except Gone:
            break
        except Unanswered:  # It may be busy writing.
            time.sleep(_POLL_SECONDS)
            continue
        if (seen := _find(run, reply["number"], change)) is None:
            raise Unanswered("the coordinator restarted before it had noted the change; ask again")
        if outcome := _outcome(run, seen, dialled=waited > _DIAL_SECONDS and not reply["waiting"]):
            return outcome
        time.sleep(_POLL_SECONDS)
    if seen is not None and waited >= _PATIENCE_SECONDS:
        return "accepted; it gets its round once the run runs, and `proxmesh status` shows it"
    raise Unanswered("the run has ended meanwhile; `changes` in its result.json says what was made")


def _find(run: RunStatus, number: int, change: Change) -> ChangeStatus | None:
    unfixed = {"at_round": 0, "together": False}
    mine = (one for one in run.changes if one.number == number)
    return next((one for one in mine if Change(**one.change | unfixed) == change), None)


def _outcome(run: RunStatus, seen: ChangeStatus, *, dialled: bool) -> str:
    """Empty while there is more to wait for."""
    change = Change.model_validate(seen.change)
    if seen.state == "refused":
        raise InputError(f"the coordinator refused the change: {seen.reason}")
    if seen.state != "requested":
        return f"after round {change.at_round}, {change}" if seen.journaled else ""
    if run.status is not None:
        raise Unanswered(f"the run ended as {run.status} before the change had a round")
    absent = any(one.id == change.join and not one.connected for one in run.agents)
    if absent and dialled:
        return (
            f"agent {change.join!r} is admitted, and has not connected yet; start it within "
            "recovery.join_timeout, and `proxmesh status` will show its round"
        )
    return ""
