"""Decides when an agent or an edge has been silent for too long, and what follows."""

from collections.abc import Container, Mapping
from dataclasses import dataclass

from coordinator.config import RunConfig
from coordinator.roster import AgentRecord, Roster, Stage, agents_named
from protocol.limits import GRACE_SECONDS, SLOWEST_BYTES_PER_SECOND, silence_after
from protocol.messages import Heartbeat
from proxpda.wording import listing

#: Addresses that both lead astray will not heal, so they get less time than other faults.
_MISDIRECTED_SECONDS = 4.0


@dataclass(frozen=True)
class Loss:
    agents: tuple[str, ...]
    cause: str
    text: str
    #: Whether the others may, and can, go on without them.
    survivable: bool


class FailureDetector:
    def __init__(self, config: RunConfig, roster: Roster) -> None:
        self._config, self._roster = config, roster
        #: (epoch, waiting agent, neighbour, round) → seconds for which that iterate is overdue.
        self._overdue: dict[tuple[int, str, str, int], float] = {}
        #: The agents of whom a message is partly here.
        self._sending: Container[str] = ()

    def note(self, record: AgentRecord, heartbeat: Heartbeat) -> None:
        for neighbour, count in heartbeat.arriving.items():
            if (key := (heartbeat.epoch, record.id, neighbour, heartbeat.sent)) in self._overdue:
                self._overdue[key] = silence_after(self._overdue[key], count)

    def of_agents(
        self, needed: Container[str], elapsed: float, arriving: Mapping[str, int], *, expected: bool
    ) -> tuple[str, ...]:
        """Let time pass, and name the `needed` agents that have been silent for too long.

        Agents that are not `expected` yet are being started, and have `join_timeout`.
        """
        config, self._sending = self._config, arriving
        records = {name: record for name, record in self._roster.active.items() if name in needed}
        patience = config.loss_timeout + GRACE_SECONDS if expected else config.join_timeout
        for record in records.values():
            record.silent_seconds += elapsed
            if record.id in arriving and record.stage > Stage.PARKED:
                record.silent_seconds = silence_after(record.silent_seconds, arriving[record.id])
        if all(record.silent_seconds <= patience for record in records.values()):
            return ()
        # Agents that fell silent together go together, though their last heartbeats differ.
        limit = patience - GRACE_SECONDS / 2 if patience > GRACE_SECONDS else patience
        return tuple(name for name, record in records.items() if record.silent_seconds > limit)

    def never_joined(self, agents: tuple[str, ...]) -> str:
        return (
            f"{agents_named(agents)} did not join within {self._config.join_timeout:g} s; "
            "start every agent of the topology, or raise recovery.join_timeout"
        )

    def cause(self, agents: tuple[str, ...]) -> str:
        silent = f"silent for over {self._config.loss_timeout:g} s"
        if any(name in self._sending for name in agents):
            return (
                f"{silent}, but for part of a message, which stalled or came at under "
                f"{SLOWEST_BYTES_PER_SECOND:,} bytes a second"
            )
        if any(self._roster.records[name].stage > Stage.PARKED for name in agents):
            return (
                f"{silent} on a link that is still open (the process is frozen or cut off, or a "
                "step holds Python's interpreter lock and the agent's watcher was not heard)"
            )
        return silent

    def loss(self, agents: tuple[str, ...], round_: int, cause: str) -> Loss:
        text = f"lost {agents_named(agents)} after round {round_}: {cause}"
        parts = self._roster.parts_without(agents) if self._config.on_loss == "continue" else []
        if len(parts) > 1:
            listed = " and ".join(f"[{listing(part)}]" for part in parts)
            text += f", which splits the graph into {listed}"
        return Loss(agents, cause, text, survivable=len(parts) == 1)

    def of_an_edge(self, elapsed: float, epoch: int) -> str | None:
        """Let time pass, and describe an edge whose ends are both well but hear nothing."""
        records, overdue = self._roster.active, {}
        for record in records.values():
            ours = _fresh_heartbeat(record, epoch)
            if ours is None:
                continue
            for other in [records[name] for name in ours.waiting if name in records]:
                theirs = _fresh_heartbeat(other, epoch)
                if theirs is None or theirs.sent < ours.sent:
                    continue
                key = epoch, record.id, other.id, ours.sent
                overdue[key] = seconds = self._overdue.get(key, 0.0) + elapsed
                if text := self._verdict({record.id: ours, other.id: theirs}, ours.sent, seconds):
                    return text
        self._overdue = overdue
        return None

    def _verdict(self, heartbeats: dict[str, Heartbeat], round_: int, seconds: float) -> str | None:
        one, other = sorted(heartbeats, key=lambda end: self._roster.records[end].index)
        whys = {
            one: heartbeats[one].unlinked.get(other),
            other: heartbeats[other].unlinked.get(one),
        }
        reasons = "".join(f"; {who!r} says: {why.reason}" for who, why in whys.items() if why)
        edge = f"the edge between {one!r} and {other!r}"
        astray = round_ == 0 and all(why and why.misdirected for why in whys.values())
        if astray and seconds > _MISDIRECTED_SECONDS:
            cure = "give one of them a --listen and --advertise that the other can reach"
            return f"neither end of {edge} can dial the other{reasons}; {cure}"
        if seconds > self._config.loss_timeout + GRACE_SECONDS:
            return f"{edge} has been silent since round {round_}{reasons}"
        return None


def _fresh_heartbeat(record: AgentRecord, epoch: int) -> Heartbeat | None:
    heartbeat = record.heartbeat
    well = heartbeat and heartbeat.epoch == epoch and not heartbeat.standby
    return heartbeat if well and record.silent_seconds < GRACE_SECONDS else None
