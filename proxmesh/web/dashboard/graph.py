"""The graph that the dashboard lays out: every agent and link that the run has, had or plans."""

from collections.abc import Iterator

from coordinator.status import RunStatus
from proxmesh.data.topology import Topology


class DrawnGraph:
    """It only grows, so an agent or a link that goes away moves no other."""

    def __init__(self, planned: Topology) -> None:
        self._planned = planned
        self.agents = list(planned.agents)
        self.edges: list[tuple[int, int]] = []
        #: For each agent, in the order of the edges.
        self.neighbours: list[list[str]] = [[] for _ in self.agents]
        self._positions = {agent: at for at, agent in enumerate(self.agents)}
        self._known: set[tuple[int, int]] = set()
        for i, j in planned.edges:
            self._link(self.agents[i], self.agents[j])

    def document(self) -> dict[str, object]:
        return vars(self._planned) | {"agents": self.agents, "edges": self.edges}

    def extend(self, status: RunStatus) -> bool:
        """Take in what operators have added, and say whether there was any."""
        before = len(self.edges)
        for one, other in _added_links(status):
            self._link(one, other)
        return len(self.edges) > before

    def _link(self, one: str, other: str) -> None:
        for agent in (one, other):
            if agent not in self._positions:
                self._positions[agent] = len(self.agents)
                self.agents.append(agent)
                self.neighbours.append([])
        i, j = sorted((self._positions[one], self._positions[other]))
        if (i, j) not in self._known:
            self._known.add((i, j))
            self.edges.append((i, j))
            self.neighbours[i].append(self.agents[j])
            self.neighbours[j].append(self.agents[i])


def _added_links(status: RunStatus) -> Iterator[tuple[str, str]]:
    for each in status.changes:
        if each.state != "refused":
            yield from ((each.change["join"], other) for other in each.change.get("links", ()))
            yield from each.change.get("link", ())
