"""What dropped frames cost a ring of 8 whose links have 10 ms of delay."""

from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.runs import quadratic, seconds_per_round
from proxmesh.data.job import Job
from proxmesh.runfile import parse
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.simulation import Simulation

_RATES = (0.01, 0.1)
_ROUNDS, _SEEDS = 500, range(3)


def _run(rate: float, seed: int) -> dict[str, Any]:
    faults = [{"kind": "delay", "ms": 10}, *([{"kind": "drop", "rate": rate}] if rate else [])]
    return quadratic("ring:8", 30, _ROUNDS, faults=faults, seed=seed)


def virtual_seconds(run: dict[str, Any]) -> float:
    job = Job.of(parse(run, Path()))
    simulation = Simulation(job, Recorder(job, None))
    simulation.run()
    return simulation.world.now


def main() -> None:
    for name, timed in (("virtual time", virtual_seconds), ("sockets", seconds_per_round)):
        times = {rate: [timed(_run(rate, seed)) for seed in _SEEDS] for rate in (0, *_RATES)}
        for rate in _RATES:
            ratio = median(times[rate]) / median(times[0])
            print(f"{name}: with {rate:.0%} dropped, a run takes {ratio:.2f} times as long")
