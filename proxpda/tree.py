"""The roots of short spanning trees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: A few searches find the centre of most graphs, and a point near it in the others.
SEARCHES_MAX = 8
#: A second root is sought among this many nodes nearest to the centre, and as many farthest.
CANDIDATES_MAX = 16


class SecondRoot(NamedTuple):
    #: The hops from the centre to it by way of any node, and its distance from the farthest node.
    crossing: int
    height: int
    node: int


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


def second_root(count: int, edges: Sequence[tuple[int, int]]) -> SecondRoot:
    """The node with the shortest crossing. That may be the `centre`, at twice its height."""
    neighbours = _neighbours(count, edges)
    depth = _distances(neighbours, centre(count, edges)[0])
    by_depth, found = np.argsort(depth, kind="stable").tolist(), []
    for node in dict.fromkeys(by_depth[:CANDIDATES_MAX] + by_depth[-CANDIDATES_MAX:]):
        distances = _distances(neighbours, node)
        found.append(SecondRoot(int((depth + distances).max()), int(distances.max()), node))
    return min(found, key=lambda root: (root.crossing, root.height))


def depths(count: int, edges: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """Each node's distance from the `centre`, and from the `second_root`."""
    neighbours = _neighbours(count, edges)
    roots = centre(count, edges)[0], second_root(count, edges).node
    first, second = (_distances(neighbours, root).tolist() for root in roots)
    return list(zip(first, second, strict=True))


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
