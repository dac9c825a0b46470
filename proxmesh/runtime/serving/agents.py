"""Serve the agents of one process."""

import asyncio
import logging
import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

from node_service.actions import Exit, Keep
from node_service.machine import AgentConfig
from node_service.service import AgentService, LinkConfig
from node_service.standby import Standby
from node_service.watcher import watched
from node_service.workload import Source
from protocol import exits
from protocol.address import Address, bind
from proxhost.storage import Disk
from proxmesh.runtime.serving.loop import on_stop_signal, run_loop

log = logging.getLogger(__name__)

#: After a signal, an agent whose step will not return is abandoned.
_ABANDON_SECONDS = 3.5


@dataclass(frozen=True)
class AgentSetup:
    """An agent, ready to be served."""

    config: AgentConfig
    source: Source
    link_config: LinkConfig
    listen: Address
    disk: Disk
    #: Writes its own result, and returns what went wrong.
    keep: Callable[[Keep], str | None] | None = None


def serve_agents(
    setups: Sequence[AgentSetup], on_signal: Callable[[], None] | None = None
) -> list[Exit]:
    """Take part with each agent until all have ended. A stop signal calls `on_signal` at once."""

    async def take_part() -> list[Exit]:
        services = [_service(each) for each in setups]
        sockets = [bind(each.listen) for each in setups]
        standby = Standby(services, _abandon)
        standby.start()

        def stop() -> None:
            for service in services:
                service.stop()

        on_stop_signal(stop, at_once=on_signal or _abandon_soon)
        try:
            identities = [service.identity for service in services]
            with watched(identities, lambda: max(one.machine.loss_timeout for one in services)):
                return await asyncio.gather(*map(AgentService.run, services, sockets))
        finally:
            standby.stop()

    return run_loop(take_part())


def _service(agent: AgentSetup) -> AgentService:
    return AgentService(agent.config, agent.source, agent.link_config, agent.disk, agent.keep)


def _abandon_soon() -> None:
    ending = Exit(exits.INTERRUPTED, "interrupted in the middle of a step")
    timer = threading.Timer(_ABANDON_SECONDS, _abandon, [ending])
    timer.daemon = True
    timer.start()


def _abandon(ending: Exit) -> NoReturn:
    log.info("%s", ending.message)
    os._exit(ending.status)
