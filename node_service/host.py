"""Carries out an agent's actions: the part that is the same on real and simulated networks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVarTuple

from node_service import actions as do
from node_service.actions import Action
from node_service.checkpoints import Checkpoints
from node_service.machine import AgentMachine
from protocol.codec import Bytes, DecodeError
from protocol.messages import FROM_AGENT, TO_AGENT, Saved

Ts = TypeVarTuple("Ts")


class AgentHost(ABC):
    def __init__(self, machine: AgentMachine, checkpoints: Checkpoints) -> None:
        self.machine, self.checkpoints = machine, checkpoints

    def on_message(self, data: Bytes) -> None:
        """Bytes have come from the coordinator."""
        try:
            self.dispatch(self.machine.told, TO_AGENT.decode(data))
        except DecodeError as error:
            self.act(do.Redial(f"refused a message from the coordinator: {error}"))

    def dispatch(self, event: Callable[[*Ts], list[Action]], *arguments: *Ts) -> None:
        self.perform(event(*arguments))

    def perform(self, actions: list[Action]) -> None:
        for action in actions:
            if type(action) is do.Send:
                self.send(action)
            elif type(action) is do.Tell:
                self.tell(FROM_AGENT.encode(action.message))
            elif type(action) is do.Proceed:
                self.proceed_soon()
            elif type(action) is do.Wake:
                self.wake_in(action.seconds)
            elif type(action) is do.ListCheckpoints:
                self.perform(self.machine.checkpoints_listed(*self.checkpoints.scan(action.run)))
            elif type(action) is do.Load:
                self._load(action)
            elif type(action) is do.Store:
                self._store(action)
            else:
                self.act(action)

    def _load(self, load: do.Load) -> None:
        try:
            checkpoint = self.checkpoints.load(load.run, load.tag)
        except DecodeError as error:
            self.act(do.Redial(str(error)))
        else:
            self.perform(self.machine.loaded(checkpoint))

    def _store(self, store: do.Store) -> None:
        self.in_background(
            lambda: self.checkpoints.store(store.checkpoint, store.retain),
            lambda error: self.tell(
                FROM_AGENT.encode(Saved(tag=store.checkpoint.tag, error=error))
            ),
        )

    @abstractmethod
    def send(self, send: do.Send) -> None: ...

    @abstractmethod
    def tell(self, data: bytes) -> None: ...

    @abstractmethod
    def proceed_soon(self) -> None: ...

    @abstractmethod
    def wake_in(self, seconds: float) -> None: ...

    @abstractmethod
    def in_background(
        self, work: Callable[[], str | None], done: Callable[[str | None], None]
    ) -> None:
        """Do disk work, in the order given, without holding up the rounds."""

    @abstractmethod
    def act(self, action: Action) -> None:
        """Carry out `Connect`, `CutLink`, `InjectFault`, `Keep`, `Redial` or `Exit`."""
