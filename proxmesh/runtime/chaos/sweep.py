"""Run a job under one seed's faults, and say how it differs from the clean run."""

import random
from collections import Counter
from dataclasses import dataclass, replace
from typing import get_args

from protocol.faults import FAULTS
from proxmesh.data.job import Job
from proxmesh.results.result import Result
from proxmesh.runtime.chaos.phase_faults import PhaseFaultInjector
from proxmesh.runtime.chaos.schedule import LOSS_TIMEOUT, FaultSchedule, Moment, draw
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.simulation import Simulation

#: Virtual seconds a round after which a run counts as stuck; a clean round takes 0.001.
_SECONDS_PER_ROUND_MAX = 5.0


@dataclass(frozen=True)
class Trial:
    schedule: FaultSchedule
    #: None if the run ended with the clean run's bits.
    difference: str | None
    #: Fault kinds and phase fault moments → how often each struck.
    struck: Counter[str]


class FaultSweep:
    """The job's own faults are left out: they might be meant to last."""

    def __init__(self, job: Job) -> None:
        self._job = job
        calm = self._with(FaultSchedule((), (), checkpoint_seconds=0.0))
        simulation = Simulation(calm, Recorder(calm, None))
        self._moments = PhaseFaultInjector(simulation, (), random.Random(0)).seen
        self.clean = simulation.run()

    def trial(self, seed: int) -> Trial:
        generator = random.Random(seed)
        rounds = len(self.clean.history["round"])
        schedule = draw(generator, self._job.everyone, rounds, self._moments)
        job = self._with(schedule)
        simulation = Simulation(job, Recorder(job, None), jitter=generator)
        injector = PhaseFaultInjector(simulation, schedule.phase_faults, generator)

        def check_progress() -> None:
            if simulation.world.now > 2 * LOSS_TIMEOUT + _SECONDS_PER_ROUND_MAX * rounds:
                raise TimeoutError(f"stuck after round {simulation.coordinator.machine.round}")

        try:
            result = simulation.run(check_progress)
        except Exception as error:
            return Trial(schedule, f"{type(error).__name__}: {error}", injector.struck)
        struck = injector.struck + Counter(result.faults)
        return Trial(schedule, _difference(result, self.clean), struck)

    def _with(self, schedule: FaultSchedule) -> Job:
        options = self._job.options
        recovery = {"loss_timeout": LOSS_TIMEOUT, "checkpoint_seconds": schedule.checkpoint_seconds}
        changes = {
            "faults": schedule.faults,
            "recovery": options.recovery.model_copy(update=recovery),
            "clock": options.clock.model_copy(update={"pace": 0.0}),
        }
        return replace(self._job, options=options.model_copy(update=changes))


def untested(struck: Counter[str]) -> list[str]:
    """The fault kinds and the moments that a sweep says nothing about."""
    return [name for name in (*FAULTS, *get_args(Moment)) if not struck[name]]


def _difference(result: Result, clean: Result) -> str | None:
    if (result.status, result.rounds, result.message) != (
        clean.status,
        clean.rounds,
        clean.message,
    ):
        return (
            f"it ended as {result.status} after {result.rounds} rounds ({result.message}), "
            f"not as {clean.status} after {clean.rounds} ({clean.message})"
        )
    theirs = result.arrays | result.history
    for name, array in (clean.arrays | clean.history).items():
        if name not in theirs or theirs[name].tobytes() != array.tobytes():
            return f"the bits of `{name}` differ"
    if result.model != clean.model:
        return "the model differs"
    for name in ("evaluation", "standard_errors"):
        if result.details.get(name) != clean.details.get(name):
            return f"`{name}` differs"
    return None
