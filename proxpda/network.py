"""The graph of agents, as the mathematics sees it."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Network:
    """A connected simple graph; edges are pairs of positions in `agents`."""

    agents: Sequence[str]
    edges: Sequence[tuple[int, int]]
