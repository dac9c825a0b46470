"""Serve a coordinator."""

import asyncio
import secrets
import socket
import time
from dataclasses import dataclass

from coordinator.machine import TICK_SECONDS, CoordinatorMachine
from coordinator.routes import StatusRoutes
from coordinator.service import CoordinatorService
from coordinator.viewers import Gate
from protocol.address import Address
from protocol.security import Credentials
from proxmesh.dashboard.access import viewer_keys
from proxmesh.dashboard.settings import DashboardSettings
from proxmesh.job import Job
from proxmesh.logs import Display, Progress
from proxmesh.results.folder import RunFolder
from proxmesh.results.recorder import Recorder
from proxmesh.results.result import Result
from proxmesh.serving.loop import on_stop_signal, run_loop


@dataclass(frozen=True)
class Coordination:
    """A coordinator, ready to be served."""

    job: Job
    folder: RunFolder
    credentials: Credentials
    display: Display
    dashboard: DashboardSettings | None = None
    #: Whether people, not a launcher, start the agents.
    attended: bool = False


def serve_coordinator(
    coordination: Coordination, listening: socket.socket, *, crashed: bool = False
) -> Result:
    """Coordinate a run to its end; `crashed` marks a restart after a crash."""
    job, records = coordination.job, coordination.folder.records()
    past = records.read()
    if crashed:
        time.sleep(past.tally.stay_down)
    brief = job.brief(attended=coordination.attended)
    machine = CoordinatorMachine(brief, secrets.token_hex(6), past, crashed=crashed)
    recorder = Recorder(job, coordination.folder)
    progress = Progress(coordination.display)
    keys = viewer_keys(coordination.folder, coordination.credentials)
    routes = StatusRoutes(machine, Gate(Address.of(listening), keys))

    async def show_progress() -> None:
        while True:
            progress.show(machine)
            await asyncio.sleep(TICK_SECONDS)

    async def coordinate() -> Result:
        service = CoordinatorService(machine, records, coordination.credentials, recorder.event)
        on_stop_signal(service.interrupt)
        showing = asyncio.create_task(show_progress())
        try:
            return await service.run(listening, recorder.conclude, routes)
        finally:
            showing.cancel()
            progress.clear()

    return run_loop(coordinate())
