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
from functools import partial
from time import perf_counter

from node_service import actions as do
from node_service.second_link import SecondLink
from node_service.service import AgentService
from protocol.codec import Bytes, DecodeError
from protocol.limits import HEARTBEAT_SECONDS
from protocol.link import Link
from protocol.messages import FROM_AGENT, TO_AGENT, Collect, Finish, Heartbeat, Refuse


class Standby:
    def __init__(self, agents: Sequence[AgentService], abandon: Callable[[do.Exit], None]) -> None:
        """`abandon` is called, in this thread, if the run ends while the step still runs."""
        self._agents, self._abandon = agents, abandon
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
        links = {
            agent: SecondLink(agent.identity, partial(self._told, agent)) for agent in self._agents
        }
        try:
            while self._blocked() and not self._stopped.is_set():
                await asyncio.gather(*(link.send(_heartbeat(each)) for each, link in links.items()))
                await asyncio.sleep(HEARTBEAT_SECONDS / 2)
        finally:
            self._answered = {}
            await asyncio.gather(*(link.close() for link in links.values()))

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


def _heartbeat(agent: AgentService) -> Heartbeat:
    exchange = agent.machine.exchange
    epoch, sent = (exchange.epoch, exchange.sent) if exchange else (0, -1)
    return Heartbeat(epoch=epoch, sent=sent, busy=_busy_seconds(agent), standby=True)


def _busy_seconds(agent: AgentService) -> float:
    since = agent.busy_since
    return perf_counter() - since if since else 0.0
