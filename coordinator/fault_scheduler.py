"""Decides when cuts, pauses and kills fire, so that each does so once, and counts all faults."""

import math
from collections import Counter
from collections.abc import Mapping

from coordinator.actions import Action, Event, InjectFault, Tell, WriteTally
from coordinator.journal import Tally
from coordinator.roster import Roster
from protocol.faults import (
    COORDINATOR,
    FAULTS,
    AgentFault,
    EdgeFault,
    Fault,
    Kill,
    ProcessFault,
    StandingFault,
    TimedFault,
    kinds_of,
)
from protocol.messages import Fire, SetFaults

#: Standing faults are logged in sums, at most this often.
_LOG_SECONDS = 2.0


class FaultScheduler:
    def __init__(self, faults: tuple[Fault, ...], roster: Roster, tally: Tally) -> None:
        self.counts = Counter(tally.counts)
        self.restarts = tally.restarts
        #: Killed agent → seconds until it may rejoin.
        self.down = dict.fromkeys(tally.gone, math.inf)
        self._roster = roster
        self._fired = set(tally.fired)
        self._standing = [fault for fault in faults if isinstance(fault, StandingFault)]
        self._timed = {
            number: fault for number, fault in enumerate(faults) if isinstance(fault, TimedFault)
        }
        self._unlogged: Counter[str] = Counter()
        self._since_log = _LOG_SECONDS

    @property
    def outages(self) -> int:
        """The injected faults so far that can make an agent return."""
        return sum(self.counts[kind] for kind in kinds_of(ProcessFault))

    def tally(self, stay_down: float = 0.0) -> Tally:
        return Tally(
            fired=tuple(sorted(self._fired)),
            counts=self.counts,
            restarts=self.restarts,
            gone=tuple(agent for agent, seconds in self.down.items() if seconds == math.inf),
            stay_down=stay_down,
        )

    def disturbance(self) -> list[Action]:
        message = SetFaults(faults=tuple(self._standing))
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
            own = isinstance(fault, ProcessFault) and fault.target == COORDINATOR
            if own and fault.at_round <= round_ and number not in self._fired:
                return self.triggered(number)
        return []

    def inject(self, fault: Fault, round_: int) -> list[Action]:
        """Fire a fault now. A standing fault replaces the one of its kind and scope."""
        if isinstance(fault, TimedFault):
            return self._fire(fault, None, round_)
        assert isinstance(fault, StandingFault)
        place = fault.kind, fault.scope()
        self._standing = [other for other in self._standing if (other.kind, other.scope()) != place]
        if not fault.is_void:
            self._standing.append(fault)
        text = f"{fault.kind} {'lifted' if fault.is_void else 'injected'} on {fault.scope()}"
        return [_event(fault, round_, text), *self.disturbance()]

    def count(self, fired: Mapping[str, int]) -> None:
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
        strikes = {
            k: fault.strikes for k, fault in FAULTS.items() if issubclass(fault, StandingFault)
        }
        return [Event(k, round_, f"{k} struck {n} {strikes[k]}") for k, n in unlogged.items()]

    def _targets(self, fault: TimedFault) -> tuple[str, ...]:
        return fault.targets({name: each.neighbours for name, each in self._roster.active.items()})

    def _fire(self, fault: TimedFault, number: int | None, round_: int) -> list[Action]:
        self.counts[fault.kind] += 1
        action: Action = Tell(self._targets(fault), Fire(number=number, fault=fault))
        if isinstance(fault, ProcessFault) and fault.target == COORDINATOR:
            action = InjectFault(fault)
        stay_down = 0.0
        if isinstance(fault, Kill):
            seconds = fault.restart_after
            if fault.target == COORDINATOR and seconds is not None:
                stay_down = seconds
            else:
                self.down[fault.target] = math.inf if seconds is None else seconds
        return [WriteTally(self.tally(stay_down)), _event(fault, round_, fault.describe()), action]


def _event(fault: Fault, round_: int, text: str) -> Event:
    if isinstance(fault, EdgeFault):
        return Event(fault.kind, round_, text, edges=fault.edges)
    if isinstance(fault, AgentFault) and fault.target != COORDINATOR:
        return Event(fault.kind, round_, text, fault.target)
    return Event(fault.kind, round_, text)
