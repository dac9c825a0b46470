"""Cut a history and an event log of any length down to what a page can show."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from coordinator.status import FIGURES
from protocol.messages import FrameFaultKind
from proxpda.arrays import Array

#: Of a longer history only every k-th round is looked at, which bounds the time taken.
_SCANNED_MAX = 200_000
#: Events that come in floods, and must not push the others out.
_ROUTINE = ("disconnect", *get_args(FrameFaultKind))
_ROUTINE_MAX, _NOTABLE_MAX = 30, 150


def telling_rows(values: Array, most: int) -> NDArray[np.intp]:
    """At most `most` positions that keep a curve's ends, peaks and troughs, and its early part."""
    count, spans = len(values), most // 3 - 1
    if count <= most:
        return np.arange(count)
    stride = -(-count // _SCANNED_MAX)
    scanned = values[::stride]
    width = -(-len(scanned) // spans)
    blocks = np.pad(scanned, (0, -len(scanned) % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(blocks))
    extremes = [stride * (starts + at) for at in (blocks.argmin(axis=1), blocks.argmax(axis=1))]
    # Evenly spread on a logarithmic axis, since most happens in the first rounds.
    early = np.geomspace(1, count, spans).round().astype(np.intp) - 1
    return np.unique(np.concatenate([*extremes, early]))


def curves(history: Mapping[str, Array], most: int) -> dict[str, list[list[float]]]:
    """For each figure, rounds and values; those that are not finite are left out."""
    thinned = {}
    for name in FIGURES:
        values = history.get(name, np.empty(0))
        rows = telling_rows(values, most)
        rows = rows[np.isfinite(values[rows])]
        rounds = history.get("round", np.empty(0))[rows].astype(int)
        thinned[name] = [rounds.tolist(), values[rows].tolist()]
    return thinned


def timeline(events: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The latest events, oldest first."""
    routine: deque[tuple[int, Mapping[str, Any]]] = deque(maxlen=_ROUTINE_MAX)
    notable: deque[tuple[int, Mapping[str, Any]]] = deque(maxlen=_NOTABLE_MAX)
    for number, event in enumerate(events):
        (routine if event["kind"] in _ROUTINE else notable).append((number, event))
    return [dict(event) for _, event in sorted([*routine, *notable])]
