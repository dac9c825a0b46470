"""The report's card on where the time went."""

from collections.abc import Mapping
from typing import Any

from proxmesh.results.file_names import RESULT_FILE
from proxmesh.results.timing import bottleneck_text
from proxmesh.web.report.markup import Markup, card, left_out, number, table, tag

_AGENTS_MAX = 12


def timing_cards(details: Mapping[str, Any]) -> list[Markup]:
    """No card for a result that has no account of its time."""
    timing: Mapping[str, Any] = details.get("timing") or {}
    if not timing:
        return []
    verdict = "No agent or link set the pace."
    if bottleneck := details["bottleneck"]:
        verdict = f"Bottleneck: {bottleneck_text(bottleneck, details['bottleneck_cause'])}."
    named = [bottleneck.get("agent"), *bottleneck.get("edge", ())] if bottleneck else []
    ranked = sorted(timing, key=lambda name: (name not in named, -timing[name]["computing"]))
    head = ("Agent", "Computing, s", "Waited longest for", "Waiting, s", "Sent, kB")
    return [
        card(
            "Where the time went",
            tag("p", verdict, id="bottleneck"),
            table(head, (_row(name, timing[name]) for name in ranked[:_AGENTS_MAX])),
            *left_out(max(0, len(ranked) - _AGENTS_MAX), RESULT_FILE),
        )
    ]


def _row(name: str, own: Mapping[str, Any]) -> tuple[str, ...]:
    waiting = own["waiting"]
    longest = max(waiting, key=waiting.get, default="–")
    kilobytes = sum(own["bytes_sent"].values()) / 1000
    return name, number(own["computing"]), longest, number(waiting.get(longest)), number(kilobytes)
