"""One agent on a real network, driven by asyncio."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from time import perf_counter
from typing import Any

from node_service import actions as do
from node_service.actions import Action
from node_service.checkpoints import Checkpoints
from node_service.host import AgentHost
from node_service.machine import TICK_SECONDS, AgentConfig, AgentMachine
from node_service.peers import Peers
from node_service.second_link import Identity
from node_service.workload import Source
from protocol import exits
from protocol.address import Address
from protocol.dial import DialError, HungUp, Refused, dial, pause_before_redial
from protocol.handshake import Claim
from protocol.limits import MESSAGE_BYTES_MAX
from protocol.link import Link
from protocol.listener import Listener
from protocol.messages import Collect, Unlinked
from protocol.security import COORDINATOR_PARTY, Credentials, agent_party
from proxhost.process_faults import inject_fault
from proxhost.storage import Disk

log = logging.getLogger(__name__)

#: A coordinator that has never answered, and hangs up this often in a row, never will.
_HANG_UPS_MAX = 12
_LINGER_SECONDS = 1.5


@dataclass(frozen=True)
class LinkConfig:
    """Where the agent finds the coordinator, and where others find the agent."""

    coordinator: Address
    credentials: Credentials
    #: Where neighbours should dial, if not at the listening address; port 0 is the listening one.
    advertise: Address | None = None


@cache
def _disk_thread() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "checkpoints")


class AgentService(AgentHost):
    """Steps run on the event loop itself; `node_service.standby` covers for the long ones."""

    def __init__(
        self,
        config: AgentConfig,
        source: Source,
        link_config: LinkConfig,
        disk: Disk,
        keep: Callable[[do.Keep], str | None] | None = None,
    ) -> None:
        machine = AgentMachine(config, source, incarnation=secrets.token_hex(8))
        super().__init__(machine, Checkpoints(disk, config.id))
        self.link_config = link_config
        self.claim = Claim(
            agent_party(config.id), COORDINATOR_PARTY, incarnation=machine.incarnation
        )
        self.identity = Identity(link_config.coordinator, self.claim, link_config.credentials)
        self.now = perf_counter
        self._keep = keep
        self._kept: tuple[Collect, Future[str | None]] | None = None
        self._loop = asyncio.get_running_loop()
        self._peers = Peers(config.id, link_config.credentials, self)
        self._link: Link | None = None
        self._wake: asyncio.TimerHandle | None = None
        self._trouble = ""
        self._exit: asyncio.Future[do.Exit] = self._loop.create_future()

    async def run(self, listening: socket.socket) -> do.Exit:
        """Take part until the run ends, the agent is sent away, or `stop` is called."""
        listener = Listener(self.claim.source, self.link_config.credentials, self._peers.admit)
        bound = Address.of(listening)
        await listener.listen(listening)
        tasks = [asyncio.create_task(self._stay_joined(bound)), asyncio.create_task(self._tick())]
        try:
            watched: list[asyncio.Future[Any]] = [self._exit, *tasks]
            await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                if task.done():
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            listener.close()
            self._peers.close()
            if self._link is not None:
                self._link.abort("the agent is done")
        return self.ending(self._exit.result())

    def stop(self) -> None:
        """Leave. The same signal may have reached the coordinator, so it gets time to collect."""
        linger = _LINGER_SECONDS if self._link is not None else 0.0
        self._loop.call_later(linger, lambda: self.perform(self.machine.interrupt()))

    async def _stay_joined(self, bound: Address) -> None:
        failures, hang_ups, ever_joined, last_kind = 0, 0, False, DialError
        while True:
            try:
                link = await dial(
                    self.link_config.coordinator, self.claim, self.link_config.credentials
                )
            except DialError as error:
                hang_ups = hang_ups + 1 if isinstance(error, HungUp) else 0
                if isinstance(error, Refused) or (hang_ups >= _HANG_UPS_MAX and not ever_joined):
                    self.act(do.Exit(exits.BAD_INPUT, f"cannot join the coordinator: {error}"))
                    return
                if not failures or type(error) is not last_kind:
                    log.info("waiting for the coordinator: %s", error)
                self._trouble, failures, last_kind = str(error), failures + 1, type(error)
            else:
                self._link, self._trouble, failures, ever_joined = link, "", 0, True
                self.perform(self.machine.connected(self._advertised(bound, link)))
                link.start(self.on_message, MESSAGE_BYTES_MAX)
                reason = await link.wait_closed()
                if not self._exit.done():
                    log.info("lost the coordinator: %s", reason)
                self._link = None
                self.perform(self.machine.disconnected())
            await asyncio.sleep(pause_before_redial(failures))

    def _advertised(self, bound: Address, link: Link) -> Address:
        given = self.link_config.advertise or bound
        # On every interface, the one that leads to the coordinator is the best guess.
        host = link.info("sockname")[0] if given.is_wildcard else given.host
        return Address(host=host, port=given.port or bound.port)

    async def _tick(self) -> None:
        while True:
            self.tick(self._peers.arriving())
            await asyncio.sleep(TICK_SECONDS)

    def on_linked(self, neighbour: str, link: Link) -> None:
        self.attach(neighbour, link)
        self.perform(self.machine.linked(neighbour))

    def on_unlinked(self, neighbour: str, why: Unlinked) -> None:
        self.links.pop(neighbour, None)
        self.perform(self.machine.unlinked(neighbour, why))

    def later(self, seconds: float, call: Callable[..., None], *arguments: Any) -> None:
        self._loop.call_later(seconds, call, *arguments)

    def tell(self, data: bytes) -> None:
        if self._link is not None:
            self._link.send(data)

    def proceed_soon(self) -> None:
        if not self._exit.done():
            self._loop.call_soon(self.dispatch, self.machine.proceed)

    def wake_in(self, seconds: float) -> None:
        if self._wake is not None:
            self._wake.cancel()
        if seconds:
            self._wake = self._loop.call_later(seconds, self.wake_in, 0)
        elif not self._exit.done():
            self.perform(self.machine.wake(perf_counter()))

    def in_background(
        self, work: Callable[[], str | None], done: Callable[[str | None], None]
    ) -> None:
        future = self._loop.run_in_executor(_disk_thread(), work)
        future.add_done_callback(lambda finished: done(finished.result()))

    def keep(self, keep: do.Keep) -> None:
        """Have the agent's own result written, once. The standby thread calls this too."""
        is_new = self._kept is None or self._kept[0] != keep.collect or keep.model is not None
        if self._keep is not None and is_new:
            self._kept = keep.collect, _disk_thread().submit(self._keep, keep)

    def wait_until_kept(self) -> str | None:
        """Returns what went wrong, if anything."""
        return None if self._kept is None else self._kept[1].result()

    def ending(self, ending: do.Exit) -> do.Exit:
        """An agent whose own result is not on its disk has failed, however the run ended."""
        error = self.wait_until_kept()
        return ending if error is None else do.Exit(exits.FAILED, f"{ending.message}; but {error}")

    def act(self, action: Action) -> None:
        match action:
            case do.Connect():
                self._peers.connect(action)
            case do.CutLink():
                self._peers.cut(action.neighbour, action.seconds)
            case do.InjectFault():
                inject_fault(action.fault, self.checkpoints.disk)
            case do.Keep():
                self.keep(action)
                self.wait_until_kept()
            case do.Redial() if self._link is not None:
                log.warning("%s", action.reason)
                self._link.abort(action.reason)
            case do.Exit() if not self._exit.done():
                gave_up = action.status == exits.FAILED and self._trouble
                message = f"{action.message}: {self._trouble}" if gave_up else action.message
                self._exit.set_result(do.Exit(action.status, message))
