"""A topology, and how any reader's nodes and links become a connected simple graph."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from protocol.model import AGENT_ID_CHARS_MAX
from proxmesh.files.limits import AGENTS_MAX, EDGES_MAX
from proxpda.errors import InputError
from proxpda.wording import counted, listing, quoted

logger = logging.getLogger(__name__)

_SIZES_SHOWN = 8
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True)
class Topology:
    """A connected simple graph."""

    #: Ids, in the order in which they were first named.
    agents: tuple[str, ...]
    #: Sorted pairs of positions in `agents`, the lower first.
    edges: tuple[tuple[int, int], ...]
    labels: dict[str, str] = field(default_factory=dict)
    #: Longitude and latitude, or x and y, of the agents that have them.
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    #: What was merged or ignored.
    notes: tuple[str, ...] = ()

    def with_graph(self, agents: Iterable[str], links: Iterable[tuple[str, str]]) -> "Topology":
        """Other members and links, with the labels and positions of those who are still there."""
        position = {agent: index for index, agent in enumerate(dict.fromkeys(agents))}
        pairs = (sorted((position[one], position[other])) for one, other in links)
        return Topology(
            tuple(position),
            tuple(sorted({(i, j) for i, j in pairs})),
            {agent: label for agent, label in self.labels.items() if agent in position},
            {agent: place for agent, place in self.positions.items() if agent in position},
            self.notes,
        )


def require_size(agents: float, edges: float, origin: str) -> None:
    for count, most, noun in ((agents, AGENTS_MAX, "agents"), (edges, EDGES_MAX, "edges")):
        if count > most:
            raise InputError(f"{origin} has more than the limit of {most:,} {noun}")


def parts_of(count: int, edges: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The connected parts, largest first. networkx is too slow to import for a plain ring."""
    leader = list(range(count))

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    for one, other in edges:
        leader[find(one)] = find(other)
    parts: dict[int, list[int]] = {}
    for node in range(count):
        parts.setdefault(find(node), []).append(node)
    return sorted(parts.values(), key=len, reverse=True)


class GraphBuilder:
    """Nodes and links as a reader meets them."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.notes: list[str] = []
        self._index: dict[str, int] = {}
        self._edges: set[tuple[int, int]] = set()
        self._labels: dict[str, str] = {}
        self._positions: dict[str, tuple[float, float]] = {}
        self._loops = 0
        self._repeats = 0

    def declare(self, agent: str, attributes: Mapping[Any, Any] | None = None) -> None:
        if agent in self._index:
            raise InputError(f"{self.origin}: two nodes have the id {quoted(agent)}; rename one")
        self._position_of(agent)
        known = {str(key).lower(): value for key, value in (attributes or {}).items()}
        if (label := known.get("label", known.get("name"))) is not None:
            self._labels[agent] = str(label)
        if position := _coordinates(known):
            self._positions[agent] = position

    def link(self, one: str, other: str, declared: bool = False) -> None:
        """Add an edge. With `declared`, an end that is not yet a node is an error."""
        if declared and (unknown := [end for end in (one, other) if end not in self._index]):
            raise InputError(
                f"{self.origin}: the edge from {quoted(one)} to {quoted(other)} names "
                f"{quoted(unknown[0])}, which is not among the nodes; add it or correct the edge"
            )
        low, high = sorted((self._position_of(one), self._position_of(other)))
        if low == high:
            self._loops += 1
        elif (low, high) in self._edges:
            self._repeats += 1
        else:
            self._edges.add((low, high))
            if len(self._edges) > EDGES_MAX:
                require_size(0, len(self._edges), self.origin)

    def finish(self, largest: bool) -> Topology:
        names = list(self._index)
        if not names:
            raise InputError(f"{self.origin} has no agents; it needs at least one")
        notes = list(self.notes)
        if self._repeats:
            notes.append(f"merged {counted(self._repeats, 'parallel or reversed edge')}")
        if self._loops:
            notes.append(f"ignored {counted(self._loops, 'self loop')}")
        parts = parts_of(len(names), self._edges)
        if len(parts) > 1:
            if not largest:
                raise self._disconnected(names, parts)
            notes.append(
                f"kept the largest of {len(parts):,} parts: {len(parts[0]):,} of "
                f"{len(names):,} nodes"
            )
        kept = {old: new for new, old in enumerate(parts[0])}
        agents = tuple(names[old] for old in kept)
        for note in notes:
            logger.warning("%s: %s", self.origin, note)
        return Topology(
            agents,
            tuple(sorted((kept[low], kept[high]) for low, high in self._edges if low in kept)),
            {agent: self._labels[agent] for agent in agents if agent in self._labels},
            {agent: self._positions[agent] for agent in agents if agent in self._positions},
            tuple(notes),
        )

    def _position_of(self, agent: str) -> int:
        if agent not in self._index:
            if not 0 < len(agent) <= AGENT_ID_CHARS_MAX or _CONTROL.search(agent):
                raise InputError(
                    f"{self.origin}: {quoted(agent)} can't be an agent's id; "
                    f"use 1 to {AGENT_ID_CHARS_MAX} printable characters"
                )
            require_size(len(self._index) + 1, 0, self.origin)
            self._index[agent] = len(self._index)
        return self._index[agent]

    def _disconnected(self, names: list[str], parts: list[list[int]]) -> InputError:
        sizes = ", ".join(f"{len(part)}" for part in parts[:_SIZES_SHOWN])
        if len(parts) > _SIZES_SHOWN:
            sizes += (
                f" and {len(parts) - _SIZES_SHOWN:,} more of at most {len(parts[_SIZES_SHOWN])}"
            )
        return InputError(
            f"{self.origin} is disconnected: it has {len(parts):,} parts, of sizes {sizes} "
            f"(the smallest holds {listing((names[node] for node in parts[-1]), 3)}); "
            "join them, or keep the largest with `--set topology.largest=true`"
        )


def _coordinates(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    graphics = attributes.get("graphics")
    drawn = graphics if isinstance(graphics, Mapping) else attributes
    candidates: list[Any] = [
        (attributes.get("longitude"), attributes.get("latitude")),
        (attributes.get("lon"), attributes.get("lat")),
        (drawn.get("x"), drawn.get("y")),
        attributes.get("pos"),
    ]
    for pair in candidates:
        try:
            x, y = map(float, pair)
        except (TypeError, ValueError, OverflowError):
            continue
        if math.isfinite(x) and math.isfinite(y):
            return x, y
    return None


def builder_of(graph: Any, origin: str) -> GraphBuilder:
    """From any networkx graph."""
    builder = GraphBuilder(origin)
    for node, attributes in graph.nodes(data=True):
        builder.declare(str(node), attributes)
    for one, other in graph.edges():
        builder.link(str(one), str(other))
    if graph.is_directed():
        builder.notes.append("ignored the edges' directions")
    if any("weight" in attributes for *_, attributes in graph.edges(data=True)):
        builder.notes.append("ignored the edges' weights")
    return builder
