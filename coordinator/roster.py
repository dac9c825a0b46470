"""Who is there, and how far each has come in joining."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from coordinator.config import RunConfig
from coordinator.controller_factory import without
from protocol.messages import Heartbeat, Hello, Neighbour, Share
from protocol.summary import Summary
from proxpda.wording import listing

#: How much of an agent's earlier computing time still counts after a heartbeat.
_WORK_DECAY = 0.8


class Stage(IntEnum):
    ABSENT = 0
    #: Connected, but kept waiting: for an injected kill's `restart_after`, or the run's end.
    PARKED = 1
    WELCOMED = 2
    SUMMARISED = 3
    BUILDING = 4
    READY = 5


@dataclass
class AgentRecord:
    """One agent, as the coordinator knows it."""

    id: str
    index: int
    neighbours: list[str] = field(default_factory=list)
    stage: Stage = Stage.ABSENT
    #: The stage that it was at when its link last closed.
    left_at: Stage = Stage.ABSENT
    hello: Hello | None = None
    incarnation: str | None = None
    summary: Summary | None = None
    setups_unanswered: int = 0
    share: Share | None = None
    checkpoints: set[str] = field(default_factory=set)
    heartbeat: Heartbeat | None = None
    #: The end of the last lease that it reported.
    reported: int = 0
    silent_seconds: float = 0.0
    #: Seconds of recent computing, decayed.
    work: float = 0.0


def agents_named(agents: Sequence[str]) -> str:
    return f"agent{'s' * (len(agents) != 1)} {listing(agents)}"


class Roster:
    def __init__(self, config: RunConfig) -> None:
        self._config = config
        agents = config.network.agents
        self.records = {agent: AgentRecord(agent, index) for index, agent in enumerate(agents)}
        for i, j in sorted((min(edge), max(edge)) for edge in config.network.edges):
            self.records[agents[i]].neighbours.append(agents[j])
            self.records[agents[j]].neighbours.append(agents[i])
        self.lost: tuple[str, ...] = ()
        #: The records of those who are not lost, in the topology's order.
        self.active = dict(self.records)

    def lose(self, agents: Iterable[str]) -> None:
        self.lost += tuple(agents)
        self.active = {
            name: record for name, record in self.records.items() if name not in self.lost
        }
        for record in self.active.values():
            record.neighbours = [name for name in record.neighbours if name in self.active]

    def parts_without(self, agents: Iterable[str]) -> list[list[str]]:
        """The connected parts that would be left."""
        import networkx as nx

        network = without(self._config.network, {*self.lost, *agents})
        graph = nx.empty_graph(len(network.agents))
        graph.add_edges_from(network.edges)
        return [
            [network.agents[i] for i in sorted(part)] for part in nx.connected_components(graph)
        ]

    def all_reached(self, stage: Stage) -> bool:
        # From the end, since agents tend to arrive in order and this is asked at each arrival.
        return all(record.stage >= stage for record in reversed(self.active.values()))

    def connected(self) -> tuple[str, ...]:
        return tuple(name for name, record in self.active.items() if record.stage > Stage.PARKED)

    def neighbourhoods(self) -> Iterator[tuple[str, int, tuple[Neighbour, ...]]]:
        """Each active agent, its position among them, and its neighbours."""
        cards = {
            name: Neighbour(id=name, index=at, degree=len(record.neighbours), address=hello.address)
            for at, (name, record) in enumerate(self.active.items())
            if (hello := record.hello) is not None
        }
        for name, record in self.active.items():
            yield name, cards[name].index, tuple(cards[other] for other in record.neighbours)

    def note(self, record: AgentRecord, heartbeat: Heartbeat) -> None:
        record.heartbeat = heartbeat
        if not heartbeat.standby:
            record.work = _WORK_DECAY * record.work + heartbeat.worked

    def straggler(self, ignored: Container[str] = ()) -> AgentRecord | None:
        """The agent that is deepest in a long step, or else has computed longest of late."""
        records = (record for name, record in self.active.items() if name not in ignored)
        slowest = max(records, key=_slowness, default=None)
        return slowest if slowest and any(_slowness(slowest)) else None


def _slowness(record: AgentRecord) -> tuple[float, float]:
    return record.heartbeat.busy if record.heartbeat else 0.0, record.work
