"""The root of a short spanning tree."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

#: A few searches find the centre of most graphs, and a point near it in the others.
SEARCHES_MAX = 8


def centre(count: int, edges: Sequence[tuple[int, int]]) -> tuple[int, int]:
    """A node of a connected graph that is near all others, and its distance from the farthest.

    A node's distance from any other bounds its height from below. Each turn tries the node with
    the least bound, and then tightens the bounds from the node that was farthest from it.
    """
    neighbours = _neighbours(count, edges)
    bounds, best = np.zeros(count, dtype=np.intp), (count, 0)
    for _ in range(SEARCHES_MAX):
        node = int(bounds.argmin())
        if bounds[node] >= best[0]:
            break
        distances = _distances(neighbours, node)
        best = min(best, (int(distances.max()), node))
        far = _distances(neighbours, int(distances.argmax()))
        bounds = np.maximum(bounds, np.maximum(distances, far))
        bounds[node] = distances.max()
    return best[1], best[0]


def depths(count: int, edges: Sequence[tuple[int, int]]) -> list[int]:
    """Each node's distance from the `centre`."""
    return list(map(int, _distances(_neighbours(count, edges), centre(count, edges)[0])))


def _neighbours(count: int, edges: Sequence[tuple[int, int]]) -> list[list[int]]:
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for i, j in edges:
        neighbours[i].append(j)
        neighbours[j].append(i)
    return neighbours


def _distances(neighbours: Sequence[Sequence[int]], source: int) -> NDArray[np.intp]:
    found, queue = {source: 0}, [source]
    for node in queue:
        for other in neighbours[node]:
            if other not in found:
                found[other] = found[node] + 1
                queue.append(other)
    return np.array([found.get(node, 0) for node in range(len(neighbours))], dtype=np.intp)
