"""Serve a coordinator."""

import asyncio
import logging
import secrets
import socket
import time
from collections.abc import Mapping
from dataclasses import dataclass

from coordinator.machine import TICK_SECONDS, CoordinatorMachine
from coordinator.operators import Operators
from coordinator.routes import StatusRoutes
from coordinator.service import CoordinatorService
from protocol.commands import CHANGE, STOP
from protocol.security import Credentials
from proxmesh.data.job import Job
from proxmesh.results.folder import RunFolder
from proxmesh.results.result import Result
from proxmesh.runtime.logs import Display, ProgressLine
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.serving.change_command import ChangeCommand
from proxmesh.runtime.serving.loop import on_stop_signal, run_loop
from proxmesh.runtime.serving.observer_link import forwarding
from proxmesh.web.dashboard.access import Access
from proxmesh.web.dashboard.settings import DashboardSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CoordinatorSetup:
    """A coordinator, ready to be served."""

    job: Job
    folder: RunFolder
    credentials: Credentials
    display: Display
    dashboard: DashboardSettings | None = None
    #: Whether people, not a launcher, start the agents.
    attended: bool = False
    #: The descriptor of the link to the launcher's `Observer`.
    observer_link: int | None = None
    #: The descriptor of the pipe by which a launcher is asked to start a newcomer.
    newcomers: int | None = None


def serve_coordinator(
    coordinator_setup: CoordinatorSetup, listening: socket.socket, *, crashed: bool = False
) -> Result:
    """Coordinate a run to its end; `crashed` marks a restart after a crash."""
    job, journal_store = coordinator_setup.job, coordinator_setup.folder.journal_store()
    past = journal_store.read()
    if crashed:
        time.sleep(past.tally.stay_down)
    config = job.config(attended=coordinator_setup.attended)
    machine = CoordinatorMachine(config, secrets.token_hex(6), past, crashed=crashed)
    recorder = Recorder(job, coordinator_setup.folder)
    service = CoordinatorService(
        machine, journal_store, coordinator_setup.credentials, recorder.event
    )
    recorder.write = service.log_in_background
    access = Access(coordinator_setup.folder, coordinator_setup.credentials)
    # A launcher that drew the token chose the port too, so the user has yet to learn it.
    if not (coordinator_setup.attended or coordinator_setup.credentials.from_user or crashed):
        access.announce(listening)
    stopped = asyncio.Event()

    def stop() -> None:
        stopped.set()
        service.interrupt()

    def stop_for_operator(_: Mapping[str, str]) -> str:
        log.info("an operator has asked to stop")
        ended, reached = machine.conclusion, machine.round
        stop()
        if ended:
            return f"the run had already ended as {ended.finish.status}"
        return f"stopping after round {reached:,}"

    change = ChangeCommand(service, job.options, coordinator_setup.newcomers)
    operators = Operators(access.users_credentials, {STOP: stop_for_operator, CHANGE: change})
    routes = StatusRoutes(machine, access.gate(listening), operators)

    async def run() -> Result:
        showing = asyncio.create_task(_show_progress(machine, coordinator_setup.display))
        try:
            async with forwarding(service, coordinator_setup.observer_link, stopped):
                return await service.run(listening, recorder.conclude, routes)
        finally:
            showing.cancel()
            await asyncio.wait([showing])

    async def coordinate() -> Result:
        on_stop_signal(stop)
        settings = coordinator_setup.dashboard
        if settings is None:
            return await run()
        from proxmesh.runtime.serving.dashboard import hosting, stay

        async with hosting(settings, service, recorder, access, operators):
            result = await run()
            if settings.stay:
                await stay(result, stopped)
        return result

    return run_loop(coordinate())


async def _show_progress(machine: CoordinatorMachine, display: Display) -> None:
    progress = ProgressLine(display)
    try:
        while True:
            progress.show(machine)
            await asyncio.sleep(TICK_SECONDS)
    finally:
        progress.clear()
