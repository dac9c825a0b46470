"""report.html: one run, from its outcome to the settings that repeat it."""

import re
from typing import Any

from proxmesh.results.changes import change_lines
from proxmesh.results.events import Timeline, fault_counts
from proxmesh.results.folder import EVENTS_FILE
from proxmesh.results.result import Result
from proxmesh.results.summary import missing_agents
from proxmesh.web.pages.thinning import curves
from proxmesh.web.report.answer import answer_card, atoms_of
from proxmesh.web.report.fit import fit_cards, score_tiles
from proxmesh.web.report.markup import Markup, card, hint, left_out, number, page, status_pill, tag
from proxmesh.web.report.run import Run
from proxmesh.web.report.settings import run_file_text
from proxmesh.web.report.timing import timing_cards
from proxpda.wording import counted, listing

POINTS_MAX = 1500
#: A denser graph would be a blot, and would make the file large and slow to write.
_EDGES_DRAWN_MAX = 20_000
_CHANGES_SHOWN = 10
_OUTCOMES = {
    "converged": "Converged in",
    "plateau": "Reached a plateau after",
    "max_rounds": "Stopped at its limit of",
    "diverged": "Diverged after",
    "failed": "Failed after",
    "interrupted": "Interrupted after",
}


def report_page(run: Run) -> bytes:
    result, topology = run.result, run.topology
    drawn = topology if topology and len(topology["edges"]) <= _EDGES_DRAWN_MAX else None
    charts = [tag("section", class_="card", id="charts")] if result.history else []
    network = [_network_card(topology, is_drawn=drawn is not None)] if topology else []
    events = [_events_card(run.timeline)] if run.timeline.entries else []
    # A model is what its reader came for, so it stands above the story of the run.
    answer, fit = [answer_card(run)], fit_cards(result)
    is_model = bool(fit)
    sections = [
        _outcome(run),
        _tiles(result),
        *answer[:is_model],
        tag("div", *fit, class_="pair"),
        tag("div", *charts, *network, class_="pair"),
        tag(
            "div",
            *answer[is_model:],
            *timing_cards(result.details),
            *events,
            _repeating_card(run),
            class_="columns",
        ),
    ]
    data = {
        "curves": [curves(result.history, POINTS_MAX)],
        "events": run.timeline.entries,
        "topology": drawn,
        "lost": result.lost,
        "bottleneck": result.details.get("bottleneck"),
        "atoms": atoms_of(result),
    }
    subject = " · ".join(filter(None, (run.name, run.problem, result.method)))
    return page(f"{run.name} · proxmesh report", subject, sections, data)


def _outcome(run: Run) -> Markup:
    result = run.result
    # A run that went wrong got further than the round whose state it kept.
    reached = max(result.rounds, len(result.history.get("round", ())))
    as_asked = result.success and result.status == "max_rounds"
    opening = "Ran" if as_asked else _OUTCOMES.get(result.status, f"{result.status} after")
    sentence = f"{opening} {counted(reached, 'round')}"
    if run.topology:
        sentence += f" on {counted(len(run.topology['agents']), 'agent')}"
    if result.faults:
        sentence += f", with {counted(sum(result.faults.values()), 'fault')} injected"
    notes = [] if as_asked else [_as_sentence(result.message)]
    if result.lost and result.status != "failed":
        notes.append(f"Lost on the way, and no part of the result: {listing(result.lost)}.")
    if changes := list(change_lines(result.details)):
        notes += map(_as_sentence, changes[:_CHANGES_SHOWN])
        notes += [f"result.json lists all {len(changes):,} changes."] * (
            len(changes) > _CHANGES_SHOWN
        )
    if started_from := result.details.get("started_from"):
        notes.append(f"It began at the answer of the run {started_from}.")
    if unanswered := result.details.get("unanswered"):
        notes.append(_as_sentence(missing_agents(unanswered)))
    notes += [f"Warning: {text}." for text in result.details.get("warnings", ())]
    notes += [f"Note: {text}." for text in result.details.get("notes", ())]
    if reached > result.rounds:
        notes.append(f"The result is that of round {result.rounds:,}, the last sound one kept.")
    return tag(
        "section",
        tag("div", tag("h1", f"{sentence}."), status_pill(result), class_="row"),
        *(tag("p", note, class_="soft") for note in notes),
        class_="outcome",
    )


def _as_sentence(message: str) -> str:
    """Only a plain word gets a capital, never β or a key of the run file."""
    return re.sub(r"^[a-z]+ ", lambda word: word[0].capitalize(), message.rstrip(".")) + "."


def _tiles(result: Result) -> Markup:
    details, tiles = result.details, []
    if result.objective is not None:
        rate = f"{number(result.rounds / result.seconds)} rounds/s" if result.seconds else ""
        tiles += [
            ("Objective", number(result.objective, 8), "summed over the agents"),
            ("Optimality gap", number(result.gap), f"at β = {number(result.beta)}"),
            ("Consensus error", number(result.consensus_error), "‖Ax − b‖"),
            ("Time", f"{result.seconds:,.2f} s", rate),
        ]
    rows = f"on {counted(details.get('rows', 0), 'training row')}"
    if scores := score_tiles(result):
        tiles = scores + tiles
    elif details.get("accuracy") is not None:
        tiles.append(("Accuracy", f"{details['accuracy']:.1%}", rows))
    elif "rms_error" in details:
        tiles.append(("RMS error", number(details["rms_error"], 4), rows))
    if result.faults or result.restarts:
        counts = fault_counts(result.faults, result.restarts)
        said = ", ".join(count.replace(" ", "\N{NO-BREAK SPACE}") for count in counts)
        tiles.append(("Faults", f"{sum(result.faults.values()):,}", said))
    cards = (
        tag("div", tag("dt", name), tag("dd", value), tag("dd", note), class_="card")
        for name, value, note in tiles
    )
    return tag("dl", *cards, class_="tiles")


def _network_card(topology: dict[str, Any], *, is_drawn: bool) -> Markup:
    size = f"{counted(len(topology['agents']), 'agent')}, {counted(len(topology['edges']), 'link')}"
    key = tag("span", id="key", class_="key row")
    head = tag("div", tag("h2", "Network"), key, tag("span", size, class_="hint end"), class_="row")
    drawing = tag("div", id="network", class_="network")
    return tag("section", head, drawing if is_drawn else hint("Too many to draw."), class_="card")


def _events_card(timeline: Timeline) -> Markup:
    listed = tag("ol", id="events", class_="timeline")
    return card("Faults and events", listed, *left_out(timeline.left_out, EVENTS_FILE))


def _repeating_card(run: Run) -> Markup:
    if not run.settings:
        return card("To repeat it", hint("The settings are in the coordinator's result."))
    versions, made = run.result.details.get("versions", {}), run.result.details.get("changes")
    return card(
        "To repeat it",
        tag(
            "pre",
            run_file_text(run.settings | {"changes": made} if made else run.settings),
            id="settings",
        ),
        hint(" · ".join(f"{name} {version}" for name, version in versions.items())),
    )
