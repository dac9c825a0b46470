"""Carries out an agent's actions: the part that is the same on real and simulated networks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVarTuple

from node_service import actions as do
from node_service.actions import Action
from node_service.checkpoints import Checkpoints
from node_service.machine import AgentMachine
from protocol.codec import Bytes, DecodeError
from protocol.frames import PROBE
from protocol.messages import FROM_AGENT, TO_AGENT, Saved

Ts = TypeVarTuple("Ts")


class PeerLink(Protocol):
    @property
    def backlogged(self) -> bool: ...

    def send(self, data: bytes) -> None: ...

    def limit(self, bytes_per_second: float | None) -> None: ...


class AgentHost(ABC):
    #: The clock that timers and the account of time go by.
    now: Callable[[], float]

    def __init__(self, machine: AgentMachine, checkpoints: Checkpoints) -> None:
        self.machine, self.checkpoints = machine, checkpoints
        #: Neighbour → the link to it, while that is open.
        self.links: dict[str, PeerLink] = {}
        #: When the call into the state machine that is now running began; 0 outside one.
        self.busy_since = 0.0
        self._account = machine.account

    def on_message(self, data: Bytes) -> None:
        """Bytes have come from the coordinator."""
        try:
            self.dispatch(self.machine.told, TO_AGENT.decode(data))
        except DecodeError as error:
            self.act(do.Redial(f"refused a message from the coordinator: {error}"))

    def on_frame(self, neighbour: str, data: Bytes) -> None:
        """Bytes have come from a neighbour."""
        link_account = self._account.links[neighbour]
        if data == PROBE:
            link_account.probed_at = self.now()
            return
        if link_account.probed_at is not None:
            link_account.complete_pair(len(data), self.now())
        self.dispatch(self.machine.frame, neighbour, data)

    def attach(self, neighbour: str, link: PeerLink) -> None:
        self.links[neighbour] = link
        self._account.links[neighbour].probed_at = None
        link.limit(self.machine.bytes_per_second(neighbour))

    def dispatch(self, event: Callable[[*Ts], list[Action]], *arguments: *Ts) -> None:
        """Hand the machine an event that may compute, and account for the time."""
        account = self._account
        self.busy_since = account.now = self.now()
        try:
            if actions := event(*arguments):
                account.handled(self.now())
                self.perform(actions)
        finally:
            self.busy_since = 0.0

    def tick(self, arriving: Mapping[str, int] | None) -> None:
        self._account.now = now = self.now()
        self.perform(self.machine.tick(now, arriving))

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
            elif type(action) is do.HoldStep:
                self.later(action.seconds, self.dispatch, self.machine.step_held, action)
            elif type(action) is do.LimitLinks:
                for neighbour, link in self.links.items():
                    link.limit(self.machine.bytes_per_second(neighbour))
            elif type(action) is do.ListCheckpoints:
                self.perform(self.machine.checkpoints_listed(*self.checkpoints.scan(action.run)))
            elif type(action) is do.Load:
                self._load(action)
            elif type(action) is do.Store:
                self._store(action)
            else:
                self.act(action)

    def send(self, send: do.Send) -> None:
        data = send.data
        if send.delay:
            self.later(send.delay, self.send, do.Send(send.to, data, send.repeat))
            return
        for neighbour in send.to:
            link = self.links.get(neighbour)
            if link is not None and not (send.repeat and link.backlogged):
                account = self._account.links[neighbour]
                if account.is_slow and account.takes_probe(len(data), self.now()):
                    account.bytes_sent += len(PROBE)
                    link.send(PROBE)
                account.bytes_sent += len(data)
                link.send(data)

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
    def later(self, seconds: float, call: Callable[..., None], *arguments: Any) -> None: ...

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
