"""What a result says of the changes of its members and links, and of its warm start."""

from collections.abc import Iterator, Mapping
from typing import Any

from coordinator.actions import Conclusion
from coordinator.change_log import ChangeRecord
from protocol.changes import Change


def describe_changes(conclusion: Conclusion) -> dict[str, Any]:
    """`changes` can be pasted into a run file."""
    records = conclusion.changes
    made = [record.change.document() for record in records if record.state == "applied"]
    unmade = [
        {"change": _without_unfixed_round(r), "reason": r.reason or "the run ended first"}
        for r in records
        if r.state != "applied" and not (r.change.lost and r.absent)
    ]
    rare = {"changes_not_made": unmade, "started_from": conclusion.started_from}
    return {"changes": made} | {key: value for key, value in rare.items() if value}


def change_lines(details: Mapping[str, Any]) -> Iterator[str]:
    for change in map(Change.model_validate, details.get("changes", ())):
        yield f"after round {change.at_round:,}, {change}"
    for entry in details.get("changes_not_made", ()):
        change = Change.model_validate({"at_round": 0} | entry["change"])
        yield f"not made: {change} ({entry['reason']})"


def _without_unfixed_round(record: ChangeRecord) -> dict[str, Any]:
    document = record.change.document()
    if record.number and not record.change.at_round:
        del document["at_round"]
    return document
