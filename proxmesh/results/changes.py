"""What a result says of the changes of its members and links, and of its warm start."""

from collections.abc import Iterator, Mapping
from typing import Any

from coordinator.actions import Conclusion
from coordinator.change_log import ChangeRecord
from protocol.changes import Change

_UNREACHED = "the run ended first"


def describe_changes(conclusion: Conclusion) -> dict[str, Any]:
    """Pasted into a run file, `changes` repeats the run. So it has any that held the run open."""
    records = conclusion.changes
    listed = ("applied", "scheduled") if conclusion.held_open else ("applied",)
    changes = [record.change.document() for record in records if record.state in listed]
    unmade = [
        {"change": _without_unfixed_round(r), "reason": r.reason or _UNREACHED}
        for r in records
        if r.state != "applied" and not (r.change.lost and r.absent)
    ]
    rare = {"changes_not_made": unmade, "started_from": conclusion.started_from}
    return {"changes": changes} | {key: value for key, value in rare.items() if value}


def change_lines(details: Mapping[str, Any]) -> Iterator[str]:
    unmade = details.get("changes_not_made", ())
    unreached = [entry["change"] for entry in unmade if entry["reason"] == _UNREACHED]
    for entry in details.get("changes", ()):
        if entry not in unreached:
            yield f"after round {entry['at_round']:,}, {Change.model_validate(entry)}"
    for entry in unmade:
        change = Change.model_validate({"at_round": 0} | entry["change"])
        yield f"not made: {change} ({entry['reason']})"


def _without_unfixed_round(record: ChangeRecord) -> dict[str, Any]:
    document = record.change.document()
    if record.number and not record.change.at_round:
        del document["at_round"]
    return document
