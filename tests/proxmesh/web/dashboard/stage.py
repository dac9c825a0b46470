"""The real dashboard on loopback, beside a simulated run that moves only when it is told to."""

import asyncio
import http.client
import json
from contextlib import asynccontextmanager, closing
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from websockets.asyncio.client import connect

from coordinator.status import run_status
from protocol.changes import Change
from protocol.security import Credentials
from proxmesh.data.job import Job
from proxmesh.results.folder import RunFolder
from proxmesh.runfile import parse
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.serving.dashboard import hosting
from proxmesh.runtime.sim.simulation import Simulation
from proxmesh.web.dashboard.access import Access
from proxmesh.web.dashboard.settings import DashboardSettings
from proxpda.control.plan import HISTORY_COLUMNS
from tests.support import PATIENCE

TOKEN = "the agents' secret"
RUN = {
    "topology": "ring:4",
    "problem": {"kind": "quadratic", "dim": 2},
    "stop": {"tolerance": 0, "max_rounds": 200},
    "clock": {"lease": 10},
}
#: Ids that would do harm if they were taken for markup, script or a label's end, or printed raw.
AWKWARD = [
    "</script><img src=x onerror=document.title='run'>",
    '"} 1\\nproxmesh_forged{a="\\',
    "__proto__",
    "\u202e<!--&amp;",
]
AWKWARD_PATH = {"edges": [AWKWARD[at : at + 2] for at in range(len(AWKWARD) - 1)]}


class Stage:
    def __init__(self, out, **sections):
        self.folder = RunFolder(Path(out))
        self.folder.state.mkdir(parents=True, exist_ok=True)
        job = Job.of(parse(RUN | sections, Path()))
        self.recorder = Recorder(job, self.folder)
        self.simulation = Simulation(job, self.recorder)

    @property
    def machine(self):
        return self.simulation.coordinator.machine

    @property
    def status(self):
        return run_status(self.machine)

    def until(self, condition):
        world = self.simulation.world
        deadline = world.now + 1000
        while not condition():
            assert world.now < deadline, "it never happened"
            world.step()
        return self

    def reach(self, round_):
        return self.until(lambda: self.machine.round >= round_)

    def ask(self, change):
        """As an operator does with `proxmesh change`."""
        _, actions = self.machine.request(Change(at_round=0, **change), self.simulation.world.now)
        self.simulation.coordinator.perform(actions)
        return self

    def wait(self, seconds):
        then = self.simulation.world.now + seconds
        return self.until(lambda: self.simulation.world.now >= then)

    def pretend(self, rounds):
        """Give the coordinator a made-up history of this length. The run cannot go on after it."""
        count = np.arange(1.0, rounds + 1)
        noise = np.exp(np.random.default_rng(0).normal(0, 0.2, rounds))
        columns = {
            "round": count,
            "beta": 2.0 ** -np.floor(np.log10(count)),
            "objective": 3 + 10 / np.sqrt(count),
            "gap": noise * np.exp(-20 * count / rounds) / count,
            "consensus_error": np.sqrt(noise * np.exp(-20 * count / rounds) / count),
        }
        self.machine.history.rewind(0)
        self.machine.history.extend(
            np.column_stack([columns.get(name, count * np.nan) for name in HISTORY_COLUMNS])
        )
        self.machine.clock.judged = self.machine.clock.sound = rounds
        for record in self.machine.roster.records.values():
            record.reported = rounds
        return self

    @asynccontextmanager
    async def dashboard(self, *, listen=None, allow_faults=True):
        """Yields the viewer link."""
        settings = DashboardSettings(listen, allow_faults=allow_faults)
        access = Access(self.folder, Credentials(token=TOKEN))
        async with hosting(settings, self.simulation.coordinator, self.recorder, access) as link:
            yield link


def fetch(link, path=None, **headers):
    """The response, with its `text`. Without `path`, it asks for the link itself."""
    url = urlsplit(link)
    with closing(http.client.HTTPConnection("127.0.0.1", url.port, timeout=PATIENCE)) as connection:
        connection.request("GET", path or f"{url.path}?{url.query}", headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


async def get(link, path=None, **headers):
    return await asyncio.to_thread(fetch, link, path, **headers)


def viewer(link, **options):
    url = urlsplit(link)
    live = f"ws://127.0.0.1:{url.port}/live?{url.query}"
    return connect(live, proxy=None, open_timeout=PATIENCE, **options)


async def heard(socket, kind, condition=lambda message: True):
    async with asyncio.timeout(PATIENCE):
        while True:
            message = json.loads(await socket.recv())
            if message["type"] == kind and condition(message):
                return message


async def eventually(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.02)
