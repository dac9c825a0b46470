"""Carries out the coordinator's actions: the part shared by real and simulated networks."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from coordinator import actions as do
from coordinator.actions import Action
from coordinator.journal import JournalStore
from coordinator.machine import CoordinatorMachine
from coordinator.phases import running
from protocol.codec import Bytes, DecodeError
from protocol.messages import FROM_AGENT, TO_AGENT

log = logging.getLogger(__name__)


class CoordinatorHost(ABC):
    def __init__(self, machine: CoordinatorMachine, journal_store: JournalStore) -> None:
        self.machine, self.journal_store = machine, journal_store
        self._logged_round = 0
        self._observer: Callable[[do.Judged], None] = lambda judged: None

    def observe(self, observer: Callable[[do.Judged], None]) -> None:
        """Hand every judged lease to `observer`, which must see to it that `release` follows."""
        self._observer, self.machine.observed = observer, True

    def release(self, round_: int, *, stop: bool) -> None:
        self.perform(running.on_released(self.machine, round_, self.now(), stop=stop))

    def on_message(self, agent: str, data: Bytes) -> None:
        try:
            actions = self.machine.heard(agent, FROM_AGENT.decode(data), self.now())
        except DecodeError as error:
            log.warning("refused a message from agent %r: %s", agent, error)
            self.hang_up(agent)
        else:
            self.perform(actions)

    def perform(self, actions: list[Action]) -> None:
        for action in actions:
            if isinstance(action, do.Tell):
                data = TO_AGENT.encode(action.message)
                for agent in action.to:
                    self.tell(agent, data)
            elif isinstance(action, do.WriteJournal):
                write = partial(self.journal_store.write, action.journal, action.history)
                self.in_background(write, lambda error: self.perform(self.machine.journaled(error)))
            elif isinstance(action, do.WriteTally):
                self.in_background(partial(self.journal_store.write_tally, action.tally), _warn)
            elif isinstance(action, do.Event):
                self.act(self._in_order(action))
            elif isinstance(action, do.Judged):
                self._observer(action)
            else:
                self.act(action)

    def _in_order(self, event: do.Event) -> do.Event:
        """Agents run ahead of the judging, so a fault's round may be above that of its effects."""
        if event.kind not in ("recovery", "change"):
            event = replace(event, round=max(event.round, self._logged_round))
        self._logged_round = event.round
        return event

    @abstractmethod
    def in_background(
        self, work: Callable[[], str | None], done: Callable[[str | None], None]
    ) -> None:
        """Do disk work in order. It must be done before an `InjectFault` or the result."""

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def tell(self, agent: str, data: bytes) -> None: ...

    @abstractmethod
    def hang_up(self, agent: str) -> None: ...

    @abstractmethod
    def act(self, action: do.InjectFault | do.Event | do.Conclusion) -> None: ...


def _warn(error: str | None) -> None:
    if error:
        log.warning("%s", error)
