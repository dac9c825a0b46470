"""Run the dashboard beside a coordinator."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from coordinator.operators import Operators
from coordinator.routes import StatusRoutes
from coordinator.service import CoordinatorService
from protocol.address import Address
from proxmesh.results.folder import REPORT_FILE
from proxmesh.results.result import Result
from proxmesh.results.summary import summary
from proxmesh.runtime.recorder import Recorder
from proxmesh.web.dashboard.access import Access, public_url
from proxmesh.web.dashboard.controls import Controls
from proxmesh.web.dashboard.feed import Feed
from proxmesh.web.dashboard.server import DashboardServer
from proxmesh.web.dashboard.settings import DashboardSettings

log = logging.getLogger("proxmesh.viewer")
# Whoever asks for a dashboard needs its link, even with --quiet.
log.setLevel(logging.INFO)


@asynccontextmanager
async def hosting(
    settings: DashboardSettings,
    service: CoordinatorService,
    recorder: Recorder,
    access: Access,
    operators: Operators | None = None,
) -> AsyncIterator[str]:
    """Yields the viewer link."""
    machine, url = service.machine, public_url()
    assert recorder.folder is not None
    controls = Controls(machine, service.perform, allow_faults=settings.allow_faults)
    feed = Feed(
        machine, recorder.job.everyone, recorder.timeline, controls, lambda: recorder.has_report
    )
    listening = access.listen(settings.listen)
    routes = StatusRoutes(machine, access.gate(listening, url), operators)
    server = DashboardServer(routes, feed, controls, recorder.folder.path / REPORT_FILE)
    link = access.link(listening, url)
    everywhere = Address.of(listening).is_wildcard and url is None
    hint = " (from elsewhere, put this machine's name in the link)" if everywhere else ""
    async with server.serving(listening):
        log.info("dashboard: %s%s", link, hint, extra={"fields": {"url": link}})
        yield link


async def stay(result: Result, stopped: asyncio.Event) -> None:
    """Keep the dashboard up after the run."""
    if not stopped.is_set():
        log.info("%s", summary(result))
        log.info("the dashboard stays up; Ctrl-C ends it")
        await stopped.wait()
