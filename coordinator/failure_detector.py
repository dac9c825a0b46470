"""Decides when an agent or an edge has been silent for too long, and what follows."""

from collections.abc import Container, Mapping
from dataclasses import dataclass

from coordinator.config import Brief
from coordinator.roster import Roster, Seat, Stage, agents_named
from protocol.limits import GRACE_SECONDS, SLOWEST_BYTES_PER_SECOND, silence_after
from protocol.messages import Pulse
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


class Silence:
    def __init__(self, brief: Brief, roster: Roster) -> None:
        self._brief, self._roster = brief, roster
        #: (epoch, waiting agent, neighbour, round) → seconds for which that iterate is overdue.
        self._overdue: dict[tuple[int, str, str, int], float] = {}
        #: The agents of whom a message is partly here.
        self._sending: Container[str] = ()

    def note(self, seat: Seat, pulse: Pulse) -> None:
        for neighbour, count in pulse.arriving.items():
            if (key := (pulse.epoch, seat.id, neighbour, pulse.sent)) in self._overdue:
                self._overdue[key] = silence_after(self._overdue[key], count)

    def of_agents(
        self, needed: Container[str], elapsed: float, arriving: Mapping[str, int], *, expected: bool
    ) -> tuple[str, ...]:
        """Let time pass, and name the `needed` agents that have been silent for too long.

        Agents that are not `expected` yet are being started, and have `join_timeout`.
        """
        brief, self._sending = self._brief, arriving
        seats = {name: seat for name, seat in self._roster.active.items() if name in needed}
        patience = brief.loss_timeout + GRACE_SECONDS if expected else brief.join_timeout
        for seat in seats.values():
            seat.silent_seconds += elapsed
            if seat.id in arriving and seat.stage > Stage.PARKED:
                seat.silent_seconds = silence_after(seat.silent_seconds, arriving[seat.id])
        if all(seat.silent_seconds <= patience for seat in seats.values()):
            return ()
        # Agents that fell silent together go together, though their last heartbeats differ.
        limit = patience - GRACE_SECONDS / 2 if patience > GRACE_SECONDS else patience
        return tuple(name for name, seat in seats.items() if seat.silent_seconds > limit)

    def never_joined(self, agents: tuple[str, ...]) -> str:
        return (
            f"{agents_named(agents)} did not join within {self._brief.join_timeout:g} s; "
            "start every agent of the topology, or raise recovery.join_timeout"
        )

    def cause(self, agents: tuple[str, ...]) -> str:
        silent = f"silent for over {self._brief.loss_timeout:g} s"
        if any(name in self._sending for name in agents):
            return (
                f"{silent}, but for part of a message, which stalled or came at under "
                f"{SLOWEST_BYTES_PER_SECOND:,} bytes a second"
            )
        if any(self._roster.seats[name].stage > Stage.PARKED for name in agents):
            return (
                f"{silent} on a link that is still open (the process is frozen or cut off, or a "
                "step holds Python's interpreter lock, which needs a higher recovery.loss_timeout)"
            )
        return silent

    def loss(self, agents: tuple[str, ...], round_: int, cause: str) -> Loss:
        text = f"lost {agents_named(agents)} after round {round_}: {cause}"
        parts = self._roster.parts_without(agents) if self._brief.on_loss == "continue" else []
        if len(parts) > 1:
            listed = " and ".join(f"[{listing(part)}]" for part in parts)
            text += f", which splits the graph into {listed}"
        return Loss(agents, cause, text, survivable=len(parts) == 1)

    def of_an_edge(self, elapsed: float, epoch: int) -> str | None:
        """Let time pass, and describe an edge whose ends are both well but hear nothing."""
        seats, overdue = self._roster.active, {}
        for seat in seats.values():
            ours = _fresh_pulse(seat, epoch)
            if ours is None:
                continue
            for other in [seats[name] for name in ours.waiting if name in seats]:
                theirs = _fresh_pulse(other, epoch)
                if theirs is None or theirs.sent < ours.sent:
                    continue
                key = epoch, seat.id, other.id, ours.sent
                overdue[key] = seconds = self._overdue.get(key, 0.0) + elapsed
                if text := self._verdict({seat.id: ours, other.id: theirs}, ours.sent, seconds):
                    return text
        self._overdue = overdue
        return None

    def _verdict(self, pulses: dict[str, Pulse], round_: int, seconds: float) -> str | None:
        one, other = sorted(pulses, key=lambda end: self._roster.seats[end].index)
        whys = {one: pulses[one].unlinked.get(other), other: pulses[other].unlinked.get(one)}
        reasons = "".join(f"; {who!r} says: {why.reason}" for who, why in whys.items() if why)
        edge = f"the edge between {one!r} and {other!r}"
        astray = round_ == 0 and all(why and why.misdirected for why in whys.values())
        if astray and seconds > _MISDIRECTED_SECONDS:
            cure = "give one of them a --listen and --advertise that the other can reach"
            return f"neither end of {edge} can dial the other{reasons}; {cure}"
        if seconds > self._brief.loss_timeout + GRACE_SECONDS:
            return f"{edge} has been silent since round {round_}{reasons}"
        return None


def _fresh_pulse(seat: Seat, epoch: int) -> Pulse | None:
    pulse = seat.pulse
    well = pulse and pulse.epoch == epoch and not pulse.standby
    return pulse if well and seat.silent_seconds < GRACE_SECONDS else None
