"""Who is there, and how far each has come in joining."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from coordinator.config import Brief
from coordinator.controller_factory import without
from protocol.messages import Hello, Neighbour, Pulse, Share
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
class Seat:
    """One agent, as the coordinator knows it."""

    id: str
    index: int
    neighbours: list[str] = field(default_factory=list)
    stage: Stage = Stage.ABSENT
    #: The stage that it was at when its link last closed.
    left_at: Stage = Stage.ABSENT
    hello: Hello | None = None
    life: str | None = None
    summary: Summary | None = None
    setups_unanswered: int = 0
    share: Share | None = None
    checkpoints: set[str] = field(default_factory=set)
    pulse: Pulse | None = None
    #: The end of the last lease that it reported.
    reported: int = 0
    silent_seconds: float = 0.0
    #: Seconds of recent computing, decayed.
    work: float = 0.0


def agents_named(agents: Sequence[str]) -> str:
    return f"agent{'s' * (len(agents) != 1)} {listing(agents)}"


class Roster:
    def __init__(self, brief: Brief) -> None:
        self._brief = brief
        agents = brief.network.agents
        self.seats = {agent: Seat(agent, index) for index, agent in enumerate(agents)}
        for i, j in sorted((min(edge), max(edge)) for edge in brief.network.edges):
            self.seats[agents[i]].neighbours.append(agents[j])
            self.seats[agents[j]].neighbours.append(agents[i])
        self.lost: tuple[str, ...] = ()
        #: The seats of those who are not lost, in the topology's order.
        self.active = dict(self.seats)

    def lose(self, agents: Iterable[str]) -> None:
        self.lost += tuple(agents)
        self.active = {name: seat for name, seat in self.seats.items() if name not in self.lost}
        for seat in self.active.values():
            seat.neighbours = [name for name in seat.neighbours if name in self.active]

    def parts_without(self, agents: Iterable[str]) -> list[list[str]]:
        """The connected parts that would be left."""
        import networkx as nx

        network = without(self._brief.network, {*self.lost, *agents})
        graph = nx.empty_graph(len(network.agents))
        graph.add_edges_from(network.edges)
        return [
            [network.agents[i] for i in sorted(part)] for part in nx.connected_components(graph)
        ]

    def all_reached(self, stage: Stage) -> bool:
        # From the end, since agents tend to arrive in order and this is asked at each arrival.
        return all(seat.stage >= stage for seat in reversed(self.active.values()))

    def connected(self) -> tuple[str, ...]:
        return tuple(name for name, seat in self.active.items() if seat.stage > Stage.PARKED)

    def neighbourhoods(self) -> Iterator[tuple[str, int, tuple[Neighbour, ...]]]:
        """Each active agent, its position among them, and its neighbours."""
        cards = {
            name: Neighbour(id=name, index=at, degree=len(seat.neighbours), address=hello.address)
            for at, (name, seat) in enumerate(self.active.items())
            if (hello := seat.hello) is not None
        }
        for name, seat in self.active.items():
            yield name, cards[name].index, tuple(cards[other] for other in seat.neighbours)

    def note(self, seat: Seat, pulse: Pulse) -> None:
        seat.pulse = pulse
        if not pulse.standby:
            seat.work = _WORK_DECAY * seat.work + pulse.worked

    def straggler(self, ignored: Container[str] = ()) -> Seat | None:
        """The agent that is deepest in a long step, or else has computed longest of late."""
        seats = (seat for name, seat in self.active.items() if name not in ignored)
        slowest = max(seats, key=_slowness, default=None)
        return slowest if slowest and any(_slowness(slowest)) else None


def _slowness(seat: Seat) -> tuple[float, float]:
    return seat.pulse.busy if seat.pulse else 0.0, seat.work
