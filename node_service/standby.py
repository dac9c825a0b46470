"""Speaks for a process's agents while a long step blocks their event loop.

Steps run on the loop, so that short ones pay for no thread hop. This thread wakes twice a
second, and if it finds a step that has lasted a heartbeat, it opens a second link to the
coordinator for each agent of the process. There it sends heartbeats, hands over the result, and
learns that the run has ended.
"""

import asyncio
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import perf_counter

from node_service import actions as do
from node_service.service import AgentService
from protocol.codec import Bytes, DecodeError
from protocol.dial import DialError, dial
from protocol.limits import HEARTBEAT_SECONDS, MESSAGE_BYTES_MAX
from protocol.link import Link
from protocol.messages import FROM_AGENT, TO_AGENT, Collect, Finish, Heartbeat, Refuse


class Standby:
    def __init__(self, agents: Sequence[AgentService], abandon: Callable[[do.Exit], None]) -> None:
        """`abandon` is called, in this thread, if the run ends while the step still runs."""
        self._agents, self._abandon = agents, abandon
        self._links: dict[AgentService, Link] = {}
        self._answered: dict[Link, Collect] = {}
        self._stopped = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._watch, name="standby", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _watch(self) -> None:
        while not self._stopped.wait(HEARTBEAT_SECONDS / 2):
            if self._blocked():
                asyncio.run(self._cover())

    def _blocked(self) -> bool:
        return any(_busy_seconds(agent) > HEARTBEAT_SECONDS for agent in self._agents)

    async def _cover(self) -> None:
        try:
            while self._blocked() and not self._stopped.is_set():
                await asyncio.gather(*map(self._heartbeat, self._agents))
                await asyncio.sleep(HEARTBEAT_SECONDS / 2)
        finally:
            links, self._links, self._answered = list(self._links.values()), {}, {}
            for link in links:
                link.close()
            await asyncio.gather(*(link.wait_closed() for link in links))

    async def _heartbeat(self, agent: AgentService) -> None:
        link = self._links.get(agent)
        if link is None or link.closed.done():
            claim = replace(agent.claim, standby="yes")
            try:
                link = await dial(
                    agent.link_config.coordinator, claim, agent.link_config.credentials
                )
            except DialError:
                return
            self._links[agent] = link
            link.start(partial(self._told, agent, link), MESSAGE_BYTES_MAX)
        exchange = agent.machine.exchange
        epoch, sent = (exchange.epoch, exchange.sent) if exchange else (0, -1)
        heartbeat = Heartbeat(epoch=epoch, sent=sent, busy=_busy_seconds(agent), standby=True)
        link.send(FROM_AGENT.encode(heartbeat))

    def _told(self, agent: AgentService, link: Link, data: Bytes) -> None:
        with suppress(DecodeError):
            message = TO_AGENT.decode(data)
            if isinstance(message, Collect):
                self._answer(agent, link, message)
            elif isinstance(message, Finish | Refuse) and _busy_seconds(agent):
                (ending,) = agent.machine.told(message)
                assert isinstance(ending, do.Exit)
                self._abandon(agent.ending(ending))

    def _answer(self, agent: AgentService, link: Link, collect: Collect) -> None:
        # The blocked loop may not have read the `start` yet, and will hold the state once it has.
        if self._answered.get(link) == collect or not agent.machine.holds(collect):
            return
        self._answered[link] = collect
        for action in agent.machine.answer(collect):
            if isinstance(action, do.Tell):
                link.send(FROM_AGENT.encode(action.message))
            elif isinstance(action, do.Keep):
                agent.keep(action)


def _busy_seconds(agent: AgentService) -> float:
    since = agent.busy_since
    return perf_counter() - since if since else 0.0
