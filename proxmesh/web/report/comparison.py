"""Several runs on one page: their outcomes, their curves, and how their settings differ."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from proxmesh.web.pages.thinning import curves
from proxmesh.web.report.markup import Markup, card, hint, number, page, status_pill, table, tag
from proxmesh.web.report.run import Run
from proxmesh.web.report.settings import flow, ordered
from proxmesh.web.report.single import POINTS_MAX

#: As many as can be told apart by colour.
RUNS_MAX = 8
_CELL_CHARS_MAX = 200
_COLUMNS = ("Run", "Outcome", "Method", "Rounds", "Seconds", "Objective", "Gap", "Consensus error")


def comparison_page(runs: Sequence[Run]) -> bytes:
    sections = [
        card("Outcomes", table([*_COLUMNS, "Faults"], map(_row, range(len(runs)), runs))),
        tag("section", class_="card tall", id="charts"),
        card("Settings that differ", _differences(runs)),
    ]
    data = {"curves": [curves(run.result.history, POINTS_MAX) for run in runs], "events": []}
    subject = f"{len(runs)} runs compared"
    return page(f"{subject} · proxmesh", subject, sections, data)


def _row(position: int, run: Run) -> list[str]:
    result = run.result
    return [
        tag("b", run.name, data_run=position),
        status_pill(result),
        result.method or "–",
        f"{result.rounds:,}",
        f"{result.seconds:,.2f}",
        number(result.objective, 8),
        number(result.gap),
        number(result.consensus_error),
        f"{sum(result.faults.values()):,}",
    ]


def _differences(runs: Sequence[Run]) -> Markup:
    settings = [
        dict(_flat(run.settings | {"versions": run.result.details.get("versions", {})}))
        for run in runs
    ]
    rows = []
    for key in dict.fromkeys(key for own in settings for key in own):
        values = [own.get(key, "–") for own in settings]
        if len(set(values)) > 1:
            rows.append([key, *map(_clipped, values)])
    head = ["Key", *(run.name for run in runs)]
    return table(head, rows, "words") if rows else hint("They are all the same.")


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Keys as `--set` takes them."""
    for key, value in ordered(settings):
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else flow(value)


def _clipped(text: str) -> str:
    return text if len(text) <= _CELL_CHARS_MAX else text[:_CELL_CHARS_MAX] + "…"
