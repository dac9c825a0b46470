"""Decides when cuts, pauses and kills fire, so that each does so once, and counts all faults."""

import math
from collections import Counter
from collections.abc import Mapping

from coordinator.actions import Action, Event, InjectFault, Tell, WriteTally
from coordinator.journal import Tally
from coordinator.roster import Roster
from protocol.faults import COORDINATOR, Cut, Delay, Fault, FrameFault, Kill, Pause
from protocol.messages import Fire, FrameFaultKind, SetFrameFaults

#: Frame faults are logged in sums, at most this often.
_LOG_SECONDS = 2.0


class FaultScheduler:
    def __init__(self, faults: tuple[Fault, ...], roster: Roster, tally: Tally) -> None:
        self.counts = Counter(tally.counts)
        self.restarts = tally.restarts
        #: Killed agent → seconds until it may rejoin.
        self.down = dict.fromkeys(tally.gone, math.inf)
        self._roster = roster
        self._fired = set(tally.fired)
        self._frame_faults = [fault for fault in faults if isinstance(fault, FrameFault | Delay)]
        self._timed = {
            number: fault
            for number, fault in enumerate(faults)
            if isinstance(fault, Cut | Pause | Kill)
        }
        self._unlogged: Counter[str] = Counter()
        self._since_log = _LOG_SECONDS

    @property
    def outages(self) -> int:
        """The injected faults so far that can make an agent return."""
        return self.counts["kill"] + self.counts["pause"]

    def tally(self, stay_down: float = 0.0) -> Tally:
        return Tally(
            fired=tuple(sorted(self._fired)),
            counts=self.counts,
            restarts=self.restarts,
            gone=tuple(agent for agent, seconds in self.down.items() if seconds == math.inf),
            stay_down=stay_down,
        )

    def disturbance(self) -> list[Action]:
        message = SetFrameFaults(faults=tuple(self._frame_faults))
        return [Tell(self._roster.connected(), message)]

    def triggers(self) -> dict[str, dict[int, int]]:
        """For each agent, the faults that it sets off, and their rounds."""
        triggers: dict[str, dict[int, int]] = {}
        for number, fault in self._timed.items():
            targets = self._targets(fault)
            if number not in self._fired and targets:
                triggers.setdefault(targets[0], {})[number] = fault.at_round
        return triggers

    def triggered(self, number: int) -> list[Action]:
        fault = self._timed.get(number)
        if fault is None or number in self._fired:
            return []
        self._fired.add(number)
        return self._fire(fault, number, fault.at_round)

    def reached(self, round_: int) -> list[Action]:
        """Fire a fault of the coordinator's own that is due."""
        for number, fault in self._timed.items():
            own = not isinstance(fault, Cut) and fault.target == COORDINATOR
            if own and fault.at_round <= round_ and number not in self._fired:
                return self.triggered(number)
        return []

    def inject(self, fault: Fault, round_: int) -> list[Action]:
        """Fire a fault now. A frame fault replaces the one of its kind on the same links."""
        if isinstance(fault, Cut | Pause | Kill):
            return self._fire(fault, None, round_)
        self._frame_faults = [
            other
            for other in self._frame_faults
            if (other.kind, other.agents, other.edges) != (fault.kind, fault.agents, fault.edges)
        ]
        lifted = not fault.rate or (isinstance(fault, Delay) and not fault.ms + fault.jitter_ms)
        if not lifted:
            self._frame_faults.append(fault)
        text = f"{fault.kind} {'lifted' if lifted else 'injected'} on {_scope(fault)}"
        return [Event(fault.kind, round_, text, edges=fault.edges), *self.disturbance()]

    def count(self, fired: Mapping[FrameFaultKind, int]) -> None:
        self.counts.update(fired)
        self._unlogged.update(fired)

    def tick(self, elapsed: float, round_: int) -> list[Action]:
        self.down = {agent: left - elapsed for agent, left in self.down.items() if left > elapsed}
        self._since_log += elapsed
        return self.log_counts(round_) if self._since_log >= _LOG_SECONDS else []

    def log_counts(self, round_: int) -> list[Action]:
        unlogged, self._unlogged = self._unlogged, Counter()
        if unlogged:
            self._since_log = 0.0
        return [Event(kind, round_, f"{kind} struck {n} frames") for kind, n in unlogged.items()]

    def _targets(self, fault: Cut | Pause | Kill) -> tuple[str, ...]:
        active = self._roster.active
        if not isinstance(fault, Cut):
            return (fault.target,) if fault.target in active else ()
        return tuple(
            name
            for name, record in active.items()
            if any(fault.covers(name, other) for other in record.neighbours)
        )

    def _fire(self, fault: Cut | Pause | Kill, number: int | None, round_: int) -> list[Action]:
        self.counts[fault.kind] += 1
        seconds = fault.restart_after if isinstance(fault, Kill) else fault.seconds
        span = "for good" if seconds is None else f"for {seconds:g} s"
        fire = Tell(self._targets(fault), Fire(number=number, fault=fault))
        if isinstance(fault, Cut):
            event = Event("cut", round_, f"cut {_scope(fault)} {span}", edges=fault.edges)
            return [WriteTally(self.tally()), event, fire]
        own = fault.target == COORDINATOR
        who = "the coordinator" if own else f"agent {fault.target!r}"
        text, stay_down = f"paused {who} {span}", 0.0
        if isinstance(fault, Kill):
            text = f"killed {who} {span}{' and wiped its disk' * fault.wipe}"
            if own and seconds is not None:
                stay_down = seconds
            else:
                self.down[fault.target] = math.inf if seconds is None else seconds
        event = Event(fault.kind, round_, text, None if own else fault.target)
        return [WriteTally(self.tally(stay_down)), event, InjectFault(fault) if own else fire]


def _scope(fault: Cut | FrameFault | Delay) -> str:
    parts = [f"{one!r}–{other!r}" for one, other in fault.edges or ()]
    parts += [f"the links of {agent!r}" for agent in fault.agents or ()]
    return ", ".join(parts) or "every link"
