"""An agent and the coordinator as simulated processes."""

import math
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Protocol

from coordinator import actions as coordinator_do
from coordinator.host import CoordinatorHost
from coordinator.journal import JournalStore
from coordinator.machine import TICK_SECONDS, CoordinatorMachine
from node_service import actions as do
from node_service.checkpoints import Checkpoints
from node_service.host import AgentHost, Ts
from node_service.machine import TICK_SECONDS as AGENT_TICK_SECONDS
from node_service.machine import AgentMachine
from protocol.address import Address
from protocol.faults import ProcessFault
from protocol.link import arriving_on
from protocol.messages import Unlinked
from proxmesh.runtime.sim.world import DiskQueue, Process, Socket, World

_REDIAL_SECONDS = 0.1
_SAME_TIME_SECONDS = 1e-9
_NOWHERE = Address(host="simulated", port=0)


class Cluster(Protocol):
    """What a simulated process needs of the simulation around it."""

    world: World
    coordinator: "SimCoordinator"
    agents: dict[str, "SimAgent"]
    on_action: Callable[[coordinator_do.Action], None]
    bandwidth: dict[tuple[str | None, str | None], float]
    write_seconds: dict[str | None, float]

    @property
    def seconds(self) -> float: ...

    def record(self, entry: coordinator_do.Event | coordinator_do.Conclusion) -> None: ...

    def inject_fault(self, party: str | None, fault: ProcessFault) -> None: ...

    def keep(self, agent: str, keep: do.Keep) -> None: ...


class SimCoordinator(CoordinatorHost, Process):
    def __init__(
        self, sim: Cluster, machine: CoordinatorMachine, journal_store: JournalStore
    ) -> None:
        CoordinatorHost.__init__(self, machine, journal_store)
        Process.__init__(self, sim.world)
        self._sim = sim
        self._disk = DiskQueue(self, lambda: sim.write_seconds.get(None, 0.0))
        self.sockets: dict[str, Socket] = {}
        self.later(0, lambda: self.perform(machine.started(self.now())))
        self.later(0, self._tick)

    def accept(self, agent: str) -> Socket:
        self.hang_up(agent)
        socket = Socket(
            self,
            partial(self.on_message, agent),
            partial(self._lose, agent),
            self._sim.bandwidth.get((None, agent)),
            patient=True,
        )
        self.sockets[agent] = socket
        return socket

    def close_sockets(self) -> None:
        for socket in list(self.sockets.values()):
            socket.close()

    def _lose(self, agent: str) -> None:
        del self.sockets[agent]
        self.perform(self.machine.left(agent, self.now()))

    def _tick(self) -> None:
        arriving = arriving_on(self.sockets.items()) if self._sim.bandwidth else None
        self.perform(self.machine.tick(self.now(), arriving))
        self.later(TICK_SECONDS, self._tick)

    def perform(self, actions: list[coordinator_do.Action]) -> None:
        # One at a time, since the process may die between any two.
        for action in actions:
            if self.alive:
                self._sim.on_action(action)
            if isinstance(
                action, coordinator_do.WriteJournal
            ):  # The machine's own time is virtual.
                timed = action.journal.model_copy(update={"seconds": self._sim.seconds})
                action = coordinator_do.WriteJournal(timed, action.history)
            if self.alive:
                super().perform([action])

    def in_background(
        self, work: Callable[[], str | None], done: Callable[[str | None], None]
    ) -> None:
        self._disk.add(work, done)

    def now(self) -> float:
        return self.world.now

    def tell(self, agent: str, data: bytes) -> None:
        if socket := self.sockets.get(agent):
            socket.send(data)

    def hang_up(self, agent: str) -> None:
        if socket := self.sockets.get(agent):
            socket.close()

    def act(
        self, action: coordinator_do.InjectFault | coordinator_do.Event | coordinator_do.Conclusion
    ) -> None:
        if not isinstance(action, coordinator_do.Event):
            self._disk.flush()
        if not self.alive:
            return
        if isinstance(action, coordinator_do.InjectFault):
            self._sim.inject_fault(None, action.fault)
        else:
            self._sim.record(action)


class SimAgent(Process, AgentHost):
    def __init__(self, sim: Cluster, machine: AgentMachine, checkpoints: Checkpoints) -> None:
        AgentHost.__init__(self, machine, checkpoints)
        Process.__init__(self, sim.world)
        self._sim, self._id = sim, machine.config.id
        self.now = lambda: self.world.now
        self.control: Socket | None = None
        self._peers: dict[str, Socket] = {}
        self._run = ""
        #: Neighbour → until when the link to it is cut.
        self._wanted: dict[str, float] = {}
        self._dialling: set[str] = set()
        self._wake_at = math.inf
        self._disk = DiskQueue(self, lambda: sim.write_seconds.get(self._id, 0.0))
        self.later(self.world.latency(), self._join)
        self.later(0, self._tick)

    def close_sockets(self) -> None:
        for socket in [self.control, *self._peers.values()]:
            if socket is not None:
                socket.close()

    def _tick(self) -> None:
        self.tick(arriving_on(self._peers.items()))
        self.later(AGENT_TICK_SECONDS, self._tick)

    def dispatch(self, event: Callable[[*Ts], list[do.Action]], *arguments: *Ts) -> None:
        """A step takes no virtual time, so the account gets its real time."""
        began = perf_counter()
        super().dispatch(event, *arguments)
        self.machine.account.computed += perf_counter() - began

    def _join(self) -> None:
        coordinator = self._sim.coordinator
        if not coordinator.responsive:
            self.later(_REDIAL_SECONDS, self._join)
            return
        bandwidth = self._sim.bandwidth.get((self._id, None))
        self.control = Socket(self, self.on_message, self._lose_coordinator, bandwidth)
        self.control.join(coordinator.accept(self._id))
        self.perform(self.machine.connected(_NOWHERE))

    def _lose_coordinator(self) -> None:
        self.control = None
        self.perform(self.machine.disconnected())
        self.later(self.world.latency(), self._join)

    def _accepts(self, neighbour: str, run: str) -> bool:
        uncut = self._wanted.get(neighbour, math.inf) <= self.world.now
        return self.responsive and run == self._run and uncut

    def _dial_soon(self, neighbour: str, seconds: float) -> None:
        if neighbour not in self._dialling:
            self._dialling.add(neighbour)
            self.later(seconds, self._dial, neighbour)

    def _dial(self, neighbour: str) -> None:
        self._dialling.discard(neighbour)
        if neighbour in self._peers or neighbour not in self._wanted:
            return
        other = self._sim.agents[neighbour]
        if not (self._accepts(neighbour, self._run) and other._accepts(self._id, self._run)):
            self._dial_soon(neighbour, _REDIAL_SECONDS)
            return
        self._socket_to(neighbour).join(other._socket_to(self._id))
        self.perform(self.machine.linked(neighbour))
        other.perform(other.machine.linked(self._id))

    def _socket_to(self, neighbour: str) -> Socket:
        self._unlink(neighbour)
        socket = Socket(
            self,
            partial(self.on_frame, neighbour),
            partial(self._lose, neighbour),
            self._sim.bandwidth.get((self._id, neighbour)),
        )
        self._peers[neighbour] = socket
        self.attach(neighbour, socket)
        return socket

    def _unlink(self, neighbour: str) -> None:
        if socket := self._peers.get(neighbour):
            socket.close()

    def _lose(self, neighbour: str) -> None:
        del self._peers[neighbour], self.links[neighbour]
        self.perform(self.machine.unlinked(neighbour, Unlinked(reason="the link is closed")))
        self._dial_soon(neighbour, self.world.latency())

    def tell(self, data: bytes) -> None:
        if self.control is not None:
            self.control.send(data)

    def wake_in(self, seconds: float) -> None:
        if not seconds:
            self.perform(self.machine.wake(self.world.now))
        elif (due := self.world.now + seconds) < self._wake_at - _SAME_TIME_SECONDS:
            # A call that is due sooner serves as well: the machine then names its time again.
            self._wake_at = due
            self.later(seconds, self._wake, due)

    def _wake(self, due: float) -> None:
        if due == self._wake_at:
            self._wake_at = math.inf
            self.wake_in(0)

    def proceed_soon(self) -> None:
        self.later(0, self.dispatch, self.machine.proceed)

    def in_background(
        self, work: Callable[[], str | None], done: Callable[[str | None], None]
    ) -> None:
        self._disk.add(work, lambda error: self.later(self.world.latency(), done, error))

    def act(self, action: do.Action) -> None:
        match action:
            case do.Connect():
                kept = self._wanted if action.run == self._run else {}
                self._run = action.run
                self._wanted = {one.id: kept.get(one.id, 0.0) for one in action.neighbours}
                for neighbour in [j for j in self._peers if j not in kept or j not in self._wanted]:
                    self._unlink(neighbour)
                for neighbour in self._wanted:
                    self._dial_soon(neighbour, self.world.latency())
            case do.CutLink():
                seconds = math.inf if action.seconds is None else action.seconds
                until = max(self._wanted[action.neighbour], self.world.now + seconds)
                self._wanted[action.neighbour] = until
                self._unlink(action.neighbour)
            case do.InjectFault():
                self._sim.inject_fault(self._id, action.fault)
            case do.Keep():
                self._sim.keep(self._id, action)
            case do.Redial() if self.control is not None:
                self.control.close()
            case do.Exit():
                self.alive = False
                self.close_sockets()
