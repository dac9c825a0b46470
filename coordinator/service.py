"""The coordinator on a real network, driven by asyncio."""

import asyncio
import socket
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http import HTTPStatus
from time import monotonic
from typing import TypeVar

from coordinator import actions as do
from coordinator.host import CoordinatorHost
from coordinator.journal import JournalStore
from coordinator.machine import TICK_SECONDS, CoordinatorMachine
from protocol.changes import Change
from protocol.codec import Bytes
from protocol.handshake import Claim, Rejection
from protocol.limits import GRACE_SECONDS, MESSAGE_BYTES_MAX
from protocol.link import Link, arriving_on
from protocol.listener import Listener, Route
from protocol.messages import TO_AGENT
from protocol.model import AGENT_ID_CHARS_MAX
from protocol.security import COORDINATOR_PARTY, Credentials, describe, party_agent
from proxhost.process_faults import inject_fault
from proxpda.wording import listing

T = TypeVar("T")

#: How long agents have to hear that the run is over.
_FAREWELL_SECONDS = 1.0
_WRITES_WAITING_MAX = 10_000


class CoordinatorService(CoordinatorHost):
    def __init__(
        self,
        machine: CoordinatorMachine,
        journal_store: JournalStore,
        credentials: Credentials,
        on_event: Callable[[do.Event], None],
    ) -> None:
        super().__init__(machine, journal_store)
        self.credentials = credentials
        self._on_event = on_event
        self._links: dict[str, Link] = {}
        self._standby: dict[str, Link] = {}
        self._incarnations: dict[str, str] = {}
        self._concluded = asyncio.Event()
        #: An operator who has asked for a change needs a moment to read its round.
        self._stay_until = 0.0
        # A write can block for seconds, in which agents would take the coordinator for dead.
        self._disk_thread = ThreadPoolExecutor(1, "journal")
        self._writes: set[asyncio.Future[str | None]] = set()

    async def run(
        self,
        listening: socket.socket,
        store: Callable[[do.Conclusion], T],
        route: Route | None = None,
    ) -> T:
        """Coordinate until the run is over, and let the agents go once `store` has its result.

        `route` answers plain GET requests.
        """
        listener = Listener(COORDINATOR_PARTY, self.credentials, self._admit, route)
        self.perform(self.machine.started(self.now()))
        ticking = asyncio.create_task(self._tick())
        concluded = asyncio.create_task(self._concluded.wait())
        try:
            if not self._concluded.is_set():
                await listener.listen(listening)
            await asyncio.wait([ticking, concluded], return_when=asyncio.FIRST_COMPLETED)
            if ticking.done():
                ticking.result()
            conclusion = self.machine.conclusion
            assert conclusion is not None
            try:
                while self._writes:
                    await asyncio.wait(self._writes)
                return await asyncio.wrap_future(self._disk_thread.submit(store, conclusion))
            finally:
                await self._farewell(conclusion)
        finally:
            ticking.cancel()
            concluded.cancel()
            listener.close()
            for link in [*self._links.values(), *self._standby.values()]:
                link.abort("the coordinator is done")

    def request(self, change: Change) -> int:
        """An operator's change; returns its number. Raises `InputError` to refuse it at once."""
        record, actions = self.machine.request(change, self.now())
        self.perform(actions)
        return record.number

    def interrupt(self) -> None:
        self.perform(self.machine.interrupt(self.now()))

    async def _tick(self) -> None:
        while True:
            arriving = Counter(arriving_on(self._links.items()))
            arriving.update(arriving_on(self._standby.items()))
            self.perform(self.machine.tick(self.now(), arriving))
            await asyncio.sleep(TICK_SECONDS)

    async def _farewell(self, conclusion: do.Conclusion) -> None:
        finish = TO_AGENT.encode(conclusion.finish)
        for agent in {*self._links, *self._standby}:
            self.tell(agent, finish)
        # Agents that are just dialling, after a slow write or at a failed start, are told too.
        deadline = self.now() + _FAREWELL_SECONDS
        unseen = set(self.machine.roster.active) - set(self._links)
        while self.now() < deadline and (self._links or unseen):
            await asyncio.sleep(0.01)
            unseen -= set(self._links)
        await asyncio.sleep(self._stay_until - self.now())

    async def _admit(self, claim: Claim) -> Callable[[Link], None]:
        agent, machine = party_agent(claim.source), self.machine
        if agent is not None and self._awaits_admission(agent, claim):
            self.perform(machine.turned_away(agent))
            raise Rejection(
                HTTPStatus.SERVICE_UNAVAILABLE,
                f"{describe(claim.source)} is not a member of the run, and waits until it is "
                "admitted by `proxmesh change URL --join ID --links ID,ID`; the members are "
                + listing(machine.roster.active),
            )
        if agent is None or not machine.expects(agent):
            ids = listing(machine.roster.membership.indices)
            raise Rejection(
                HTTPStatus.NOT_FOUND,
                f"{describe(claim.source)} is unknown: the topology's ids are {ids}, and only a "
                "run with a token or certificates admits others",
            )
        if claim.standby:
            if self._incarnations.get(agent, claim.incarnation) != claim.incarnation:
                raise Rejection(HTTPStatus.SERVICE_UNAVAILABLE, "another process has this id")
            return partial(self._adopt, self._standby, agent)
        if self._incarnations.get(
            agent, claim.incarnation
        ) != claim.incarnation and await self._is_alive(agent):
            raise Rejection(
                HTTPStatus.CONFLICT,
                f"duplicate id: agent {agent!r} is already connected; give each its own --id",
            )
        self._incarnations[agent] = claim.incarnation
        return partial(self._adopt, self._links, agent)

    def _awaits_admission(self, agent: str, claim: Claim) -> bool:
        """Whether an operator could still let it in. The very process that was lost is told so."""
        machine, own = self.machine, self.credentials
        if not (own.token or own.certificates) or len(agent) > AGENT_ID_CHARS_MAX:
            return False
        if not machine.expects(agent):
            return True
        restarted = machine.roster.records[agent].incarnation != claim.incarnation
        return machine.config.attended and restarted and machine.has_given_up(agent)

    async def _is_alive(self, agent: str) -> bool:
        """Whether the process that holds this id still sends; a crash may have left its link."""
        deadline, reads = self.now() + GRACE_SECONDS, None
        while self.now() < deadline and agent in self._links:
            # What the first wait reads may have been sent before a crash.
            await asyncio.sleep(2 * TICK_SECONDS)
            links = self._links.get(agent), self._standby.get(agent)
            before, reads = reads, sum(link.bytes_read for link in links if link is not None)
            if before is not None and reads > before:
                return True
        return False

    def _adopt(self, links: dict[str, Link], agent: str, link: Link) -> None:
        if agent in links:
            old = links[agent]
            old.abort("replaced by a newer link")
            self._lose(links, agent, old)
        links[agent] = link
        link.closed.add_done_callback(lambda _: self._lose(links, agent, link))
        if self.machine.conclusion is not None and links is self._standby:
            link.send(TO_AGENT.encode(self.machine.conclusion.finish))

        def on_message(data: Bytes) -> None:
            if links.get(agent) is link:
                self.on_message(agent, data)

        # Patient: only `loss_timeout` decides that an agent has been silent for too long.
        link.start(on_message, MESSAGE_BYTES_MAX, patient=links is self._links)

    def _lose(self, links: dict[str, Link], agent: str, link: Link) -> None:
        if links.get(agent) is link:
            del links[agent]
            if links is self._links:
                self.perform(self.machine.left(agent, self.now()))

    def in_background(
        self, work: Callable[[], str | None], done: Callable[[str | None], None]
    ) -> None:
        write = asyncio.wrap_future(self._disk_thread.submit(work))
        self._writes.add(write)
        write.add_done_callback(self._writes.discard)
        write.add_done_callback(lambda _: done(write.result()))

    def log_in_background(self, append: Callable[[], None]) -> None:
        """A disk that hangs loses lines of the event log, rather than fill the memory."""
        if len(self._writes) < _WRITES_WAITING_MAX:
            self.in_background(append, lambda _: None)

    def now(self) -> float:
        return monotonic()

    def tell(self, agent: str, data: bytes) -> None:
        if link := self._links.get(agent):
            link.send(data)
        if self._standby and (link := self._standby.get(agent)):
            link.send(data)

    def hang_up(self, agent: str) -> None:
        if link := self._links.get(agent):
            link.abort("it sent a message that was refused")

    def act(self, action: do.InjectFault | do.Event | do.Conclusion) -> None:
        if isinstance(action, do.Event):
            self._on_event(action)
            if action.kind == "scheduled":
                self._stay_until = self.now() + _FAREWELL_SECONDS
        elif isinstance(action, do.InjectFault):
            self._disk_thread.submit(lambda: None).result()  # The tally must say that it fired.
            inject_fault(action.fault, self.journal_store.disk)
        else:
            self._concluded.set()
