"""Carries out the coordinator's actions: the part shared by real and simulated networks."""

import logging
from abc import ABC, abstractmethod

from coordinator import actions as do
from coordinator.actions import Action
from coordinator.journal import Records
from coordinator.machine import CoordinatorMachine
from protocol.codec import Bytes, DecodeError
from protocol.messages import FROM_AGENT, TO_AGENT

log = logging.getLogger(__name__)


class CoordinatorHost(ABC):
    def __init__(self, machine: CoordinatorMachine, records: Records) -> None:
        self.machine, self.records = machine, records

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
                error = self.records.write(action.journal, action.history)
                self.perform(self.machine.journaled(error))
            elif isinstance(action, do.WriteTally):
                if error := self.records.write_tally(action.tally):
                    log.warning("%s", error)
            else:
                self.act(action)

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def tell(self, agent: str, data: bytes) -> None: ...

    @abstractmethod
    def hang_up(self, agent: str) -> None: ...

    @abstractmethod
    def act(self, action: do.Suffer | do.Event | do.Conclusion) -> None: ...
