"""Cut a history of any length down to what a page can show."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from coordinator.status import FIGURES
from proxpda.arrays import Array

#: Of a longer history only every k-th round is looked at, which bounds the time taken.
_SCANNED_MAX = 200_000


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
