"""A whole run in the simulator. Like a launcher, it restarts whatever is killed."""

import itertools
import random
import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from coordinator.actions import Action, Conclusion, Event, Judged
from coordinator.journal import JournalStore, Past
from coordinator.machine import CoordinatorMachine
from node_service.actions import Keep
from node_service.checkpoints import Checkpoints
from node_service.machine import AgentConfig, AgentMachine
from protocol.faults import Kill, Pause, ProcessFault
from proxhost.storage import Disk, MemoryDisk
from proxmesh.data.job import Job
from proxmesh.results.own import write_own_model
from proxmesh.results.result import Result
from proxmesh.runtime.observer import Observer
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.hosts import SimAgent, SimCoordinator
from proxmesh.runtime.sim.world import World

_RESTART_SECONDS = 0.05
_LOOK_UP_SECONDS = 0.02


class Simulation:
    """A party is an agent's id, or None for the coordinator."""

    coordinator: SimCoordinator

    def __init__(
        self,
        job: Job,
        recorder: Recorder,
        jitter: random.Random | None = None,
        observer: Observer | None = None,
    ) -> None:
        self._observer = observer
        self.world = World(jitter)
        #: Sees each of the coordinator's actions before it is carried out.
        self.on_action: Callable[[Action], None] = lambda action: None
        #: (sender, receiver) → bytes a second, for links opened from now on. Others have no limit.
        self.bandwidth: dict[tuple[str | None, str | None], float] = {}
        #: Party → the seconds that each write to its disk takes.
        self.write_seconds: dict[str | None, float] = {}
        self._job, self._recorder, self._config = job, recorder, job.config()
        folder = recorder.folder
        self.disks: dict[str | None, Disk] = {
            agent: folder.agent_disk(index) if folder else MemoryDisk()
            for index, agent in enumerate(job.everyone.agents)
        }
        self._tally_disk = MemoryDisk()
        self.disks[None] = folder.journal_store().disk if folder else MemoryDisk()
        self._incarnations = (f"{secrets.token_hex(4)}{number}" for number in itertools.count())
        self._conclusion: Conclusion | None = None
        self._began: float | None = None
        self.agents: dict[str, SimAgent] = {}
        self._start_coordinator(crashed=False)
        self._seconds_before = self.coordinator.machine.seconds
        for agent in job.everyone.agents:
            self._start_agent(agent)

    @property
    def seconds(self) -> float:
        """Real time from the first round on, with that of the run which this one resumes."""
        return self._seconds_before + (0.0 if self._began is None else perf_counter() - self._began)

    def run(self, look_up: Callable[[], None] = lambda: None) -> Result:
        """Run to the end, calling `look_up` many times a second."""
        step, due = self.world.step, 0.0
        with threadpool_limits(1), np.errstate(all="ignore"):
            while self._conclusion is None:
                step()
                if perf_counter() >= due:
                    look_up()
                    due = perf_counter() + _LOOK_UP_SECONDS
        return self._recorder.conclude(replace(self._conclusion, seconds=self.seconds))

    def interrupt(self) -> None:
        coordinator = self.coordinator
        coordinator.perform(coordinator.machine.interrupt(self.world.now))

    def record(self, entry: Event | Conclusion) -> None:
        if isinstance(entry, Conclusion):
            self._conclusion = entry
            return
        self._recorder.event(entry)
        if self._began is None and entry.kind in ("start", "recovery"):
            self._began = perf_counter()

    def inject_fault(self, party: str | None, fault: ProcessFault) -> None:
        if isinstance(fault, Pause):
            self.process(party).frozen_until = self.world.now + fault.seconds
            return
        assert isinstance(fault, Kill)
        if fault.wipe:
            self.disks[party].wipe()
        self.crash(party, _RESTART_SECONDS)

    def keep(self, agent: str, keep: Keep) -> None:
        if folder := self._recorder.folder:
            write_own_model(folder.agent_folder(agent), keep)

    def process(self, party: str | None) -> SimAgent | SimCoordinator:
        return self.coordinator if party is None else self.agents[party]

    def crash(self, party: str | None, down_seconds: float) -> None:
        process = self.process(party)
        if not process.alive:
            return
        process.alive = False
        process.close_sockets()
        if party is None:
            down_seconds += self._read()[1].tally.stay_down
            self.world.at(self.world.now + down_seconds, None, self._start_coordinator, True)
        else:
            self.world.at(
                self.world.now + down_seconds, None, self._start_agent, party, "was killed"
            )

    def _read(self) -> tuple[JournalStore, Past]:
        folder = self._recorder.folder
        journal_store = (
            folder.journal_store() if folder else JournalStore(self.disks[None], self._tally_disk)
        )
        return journal_store, journal_store.read()

    def _start_coordinator(self, crashed: bool) -> None:
        journal_store, past = self._read()
        machine = CoordinatorMachine(self._config, next(self._incarnations), past, crashed=crashed)
        self.coordinator = SimCoordinator(self, machine, journal_store)
        if self._observer is not None:
            self.coordinator.observe(partial(self._show, self._observer))

    def _show(self, observer: Observer, judged: Judged) -> None:
        host, stop = self.coordinator, observer.observe(judged.round, judged.rows)
        host.later(0, partial(host.release, judged.round, stop=stop))

    def _start_agent(self, agent: str, last_exit: str | None = None) -> None:
        config = AgentConfig(agent, allows_faults=True, shares_private=True, last_exit=last_exit)
        machine = AgentMachine(config, self._job.sources[agent], next(self._incarnations))
        self.agents[agent] = SimAgent(self, machine, Checkpoints(self.disks[agent], agent))
