"""An agent's links to its neighbours: one websocket an edge, dialled by either end."""

import asyncio
import math
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Protocol

from node_service.actions import Connect
from protocol.codec import Bytes
from protocol.dial import DialError, NobodyThere, Refused, dial, pause_before_redial
from protocol.handshake import Claim, Rejection
from protocol.link import Link, arriving_on
from protocol.messages import Neighbour, Unlinked
from protocol.security import Credentials, agent_party, describe, party_agent

#: The end with the lower index dials; the other joins in after this long without a link.
_SECOND_DIALLER_SECONDS = 0.5


class PeerEvents(Protocol):
    def on_frame(self, neighbour: str, data: Bytes) -> None: ...

    def on_linked(self, neighbour: str, link: Link) -> None: ...

    def on_unlinked(self, neighbour: str, why: Unlinked) -> None: ...


class _Edge:
    def __init__(self, neighbour: Neighbour, leads: bool) -> None:
        self.neighbour = neighbour
        #: Whether this end dials first, and its link wins when both ends succeed.
        self.leads = leads
        self.link: Link | None = None
        self.dialled_by_leader = False
        self.cut_until = -math.inf
        self.task: asyncio.Task[None] | None = None

    def close(self, reason: str) -> None:
        if self.link is not None:
            self.link.abort(reason)


class Peers:
    def __init__(self, agent: str, own: Credentials, events: PeerEvents) -> None:
        self._party, self._own, self._events = agent_party(agent), own, events
        self._loop = asyncio.get_running_loop()
        self._edges: dict[str, _Edge] = {}
        self._run = ""
        self._bytes_max = 0

    def connect(self, plan: Connect) -> None:
        wanted = {neighbour.id: neighbour for neighbour in plan.neighbours}
        for name in [name for name in self._edges if plan.run != self._run or name not in wanted]:
            self._remove(name)
        if plan.frame_bytes_max != self._bytes_max:
            for kept in self._edges.values():
                kept.close("the frames have another size now")
        self._run, self._bytes_max = plan.run, plan.frame_bytes_max
        for name, neighbour in wanted.items():
            edge = self._edges.get(name)
            if edge is None:
                edge = self._edges[name] = _Edge(neighbour, leads=plan.index < neighbour.index)
                edge.task = asyncio.create_task(self._keep_linked(edge))
            elif edge.neighbour.address != neighbour.address:
                edge.close("the neighbour has moved")
            edge.neighbour = neighbour

    def arriving(self) -> dict[str, int]:
        return arriving_on((name, edge.link) for name, edge in self._edges.items() if edge.link)

    def cut(self, neighbour: str, seconds: float | None) -> None:
        edge = self._edges[neighbour]
        until = math.inf if seconds is None else self._loop.time() + seconds
        edge.cut_until = max(edge.cut_until, until)
        edge.close("cut by an injected fault")

    def close(self) -> None:
        for name in list(self._edges):
            self._remove(name)

    async def admit(self, claim: Claim) -> Callable[[Link], None]:
        edge = self._edges.get(party_agent(claim.source) or "")
        if edge is None or claim.run != self._run:
            # We may simply not have been told yet.
            reason = f"{describe(claim.source)} is not known here as a neighbour in that run"
            raise Rejection(HTTPStatus.SERVICE_UNAVAILABLE, reason)
        if self._is_cut(edge):
            raise Rejection(HTTPStatus.SERVICE_UNAVAILABLE, "cut by an injected fault")
        return partial(self._adopt, edge, not edge.leads)

    def _remove(self, name: str) -> None:
        edge = self._edges.pop(name)
        assert edge.task is not None
        edge.task.cancel()
        edge.close("no longer a neighbour")

    def _is_cut(self, edge: _Edge) -> bool:
        return self._loop.time() < edge.cut_until

    def _adopt(self, edge: _Edge, dialled_by_leader: bool, link: Link) -> None:
        name = edge.neighbour.id
        outranked = edge.link is not None and edge.dialled_by_leader and not dialled_by_leader
        if outranked or self._is_cut(edge) or self._edges.get(name) is not edge:
            link.abort("not needed")
            return
        edge.close("replaced by a newer link")
        edge.link, edge.dialled_by_leader = link, dialled_by_leader
        link.closed.add_done_callback(lambda closed: self._lose(edge, link, closed.result()))
        self._events.on_linked(name, link)
        link.start(partial(self._events.on_frame, name), self._bytes_max)

    def _lose(self, edge: _Edge, link: Link, reason: str) -> None:
        if edge.link is link:
            edge.link = None
            if self._edges.get(edge.neighbour.id) is edge:
                self._events.on_unlinked(edge.neighbour.id, Unlinked(reason=reason))

    async def _keep_linked(self, edge: _Edge) -> None:
        failures = 0
        while True:
            if not edge.leads:
                await asyncio.sleep(_SECOND_DIALLER_SECONDS)
            if edge.link is None and not self._is_cut(edge):
                await self._dial(edge)
            if edge.link is None:
                failures += 1
            else:
                await edge.link.wait_closed()
                failures = 0
            await asyncio.sleep(pause_before_redial(failures) if failures > 1 else 0.01)

    async def _dial(self, edge: _Edge) -> None:
        name = edge.neighbour.id
        claim = Claim(self._party, agent_party(name), run=self._run)
        try:
            self._adopt(edge, edge.leads, await dial(edge.neighbour.address, claim, self._own))
        except DialError as error:
            if edge.link is None:
                misdirected = isinstance(error, NobodyThere | Refused)
                self._events.on_unlinked(name, Unlinked(reason=str(error), misdirected=misdirected))
