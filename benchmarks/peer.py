"""Rounds a second, and time to a solution, against disropt's gradient tracking over MPI."""

import json
import subprocess
import sys
from pathlib import Path
from statistics import median

import networkx as nx
import numpy as np

import proxmesh
from benchmarks import baselines, cancer
from benchmarks.runs import quadratic, seconds_per_round

#: Agents → the rounds that take disropt a few seconds.
_ROUNDS = {2: 1000, 8: 100}
_OBJECTIVES = {"own": "its own functions", "by-hand": "a numpy gradient"}
_REPEATS = 3
_PATIENCE_SECONDS = 900


def main() -> None:
    for agents, rounds in _ROUNDS.items():
        run = quadratic(f"ring:{agents}", 30, 6000)
        ours = median(seconds_per_round(run) for _ in range(_REPEATS))
        print(f"{agents} agents: {1 / ours:,.0f} rounds/s")
        for objective, described in _OBJECTIVES.items():
            tries = [_disropt(agents, objective, rounds, 0.1)[0] for _ in range(_REPEATS)]
            theirs = median(tries) / rounds
            print(f"  {theirs / ours:5.1f} × disropt with {described} ({1 / theirs:,.0f} rounds/s)")
    # Its ranks spin while they wait, so with more of them than cores a solution takes minutes.
    _race(2)


def _race(agents: int) -> None:
    """disropt is given its best step and its last round for free; we find and test our own."""
    f = cancer.stacked(agents)
    tuned = baselines.tune(baselines.gradient_tracking, f, nx.cycle_graph(agents))
    seconds, x = _disropt(agents, "cancer", len(tuned.errors), tuned.step)
    result = proxmesh.run({"topology": f"ring:{agents}", "problem": cancer.PROBLEM})
    error = f.error(result.x[..., None])[0]
    if error > f.error(x)[0]:
        raise RuntimeError(f"our answer has the error {error:.0e}; the two problems differ")
    print(
        f"breast cancer, {agents} agents: {result.seconds:.2f} s for {result.rounds} rounds, to "
        f"the error {error:.0e}; disropt {seconds:.2f} s for "
        f"{len(tuned.errors):,} rounds, to {f.error(x)[0]:.0e}: {seconds / result.seconds:.0f} ×"
    )


def _disropt(agents: int, objective: str, rounds: int, step: float) -> tuple[float, np.ndarray]:
    mpiexec = Path(sys.executable).with_name("mpiexec")
    rank = [sys.executable, "-m", "benchmarks.disropt_agent", objective, str(rounds), repr(step)]
    printed = subprocess.check_output(
        [mpiexec, "-n", str(agents), *rank], timeout=_PATIENCE_SECONDS
    )
    outcome = json.loads(printed.splitlines()[-1])
    return outcome["seconds"], np.array(outcome["x"])
