"""Who is there, and how far each has come in joining."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from coordinator.membership import Membership
from protocol.limits import HEARTBEAT_SECONDS
from protocol.messages import Heartbeat, Hello, Neighbour, Share
from protocol.summary import Summary
from proxpda.wording import listing

#: How much of an agent's earlier computing time still counts after a heartbeat.
_WORK_DECAY = 0.8


class Stage(IntEnum):
    ABSENT = 0
    #: Connected, but kept waiting: for an injected kill's `restart_after`, a change, or the end.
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
    #: For a newcomer: how often it has been tried out since it was last ready or sent away.
    trials: int = 0
    share: Share | None = None
    checkpoints: set[str] = field(default_factory=set)
    heartbeat: Heartbeat | None = None
    #: The end of the last lease that it reported.
    reported: int = 0
    silent_seconds: float = 0.0
    #: Seconds of recent computing, decayed.
    work: float = 0.0

    @property
    def is_silent(self) -> bool:
        return self.silent_seconds > 2 * HEARTBEAT_SECONDS


def agents_named(agents: Sequence[str]) -> str:
    return f"agent{'s' * (len(agents) != 1)} {listing(agents)}"


class Roster:
    def __init__(self, membership: Membership) -> None:
        #: Everyone who is, was or is about to be a member.
        self.records: dict[str, AgentRecord] = {}
        #: Members that nobody waits for any more → whether they count as lost.
        self._dropped: dict[str, bool] = {}
        self._outsiders: list[str] = []
        self.regroup(membership)

    def regroup(self, membership: Membership) -> None:
        self.membership = membership
        for agent, index in membership.indices.items():
            self.expect(agent).index = index
        members = membership.network.agents
        self._dropped = {name: lost for name, lost in self._dropped.items() if name in members}
        #: The records of the members that take part, in the order of their indices.
        self.active = {name: self.records[name] for name in members if name not in self._dropped}
        for record in self.records.values():
            record.neighbours = []
        for i, j in sorted((min(edge), max(edge)) for edge in membership.network.edges):
            if members[i] in self.active and members[j] in self.active:
                self.records[members[i]].neighbours.append(members[j])
                self.records[members[j]].neighbours.append(members[i])
        self._outsiders = [name for name in self.records if name not in self.active]

    def expect(self, agent: str) -> AgentRecord:
        if agent not in self.records:
            self.records[agent] = AgentRecord(agent, len(self.records))
            self._outsiders.append(agent)
        return self.records[agent]

    def drop(self, agents: Iterable[str], *, lost: bool) -> None:
        self._dropped |= dict.fromkeys(agents, lost)
        self.regroup(self.membership)

    @property
    def lost(self) -> tuple[str, ...]:
        return (*self.membership.lost, *(name for name, lost in self._dropped.items() if lost))

    def outsiders(self) -> list[AgentRecord]:
        return [self.records[name] for name in self._outsiders if name not in self._dropped]

    def links(self) -> tuple[tuple[str, str], ...]:
        return tuple(link for link in self.membership.links if self.active.keys() >= set(link))

    def parts_without(self, agents: Iterable[str]) -> list[list[str]]:
        """The connected parts that would be left."""
        return self.membership.parts_without((*self._dropped, *agents))

    def all_reached(self, stage: Stage) -> bool:
        # From the end, since agents tend to arrive in order and this is asked at each arrival.
        return all(record.stage >= stage for record in reversed(self.active.values()))

    def connected(self) -> tuple[str, ...]:
        return tuple(name for name, record in self.active.items() if record.stage > Stage.PARKED)

    def neighbourhoods(
        self, depths: Mapping[str, tuple[int, int]]
    ) -> Iterator[tuple[str, int, tuple[Neighbour, ...]]]:
        """Each active agent, its position among them, and its neighbours."""
        cards = {
            name: Neighbour(
                id=name,
                index=at,
                degree=len(record.neighbours),
                address=hello.address,
                depth=depths.get(name, (0, 0)),
            )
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
