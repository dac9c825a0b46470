"""How the cost of a round grows with agents, edges, rows and features."""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import proxmesh
from benchmarks.runs import PUBLIC_DATA, quadratic, seconds_per_round, wait_for_round
from tests.support import coordinator_of, started, write_run

_DIM = 10


def main() -> None:
    _simulated()
    _tables()
    for agents in (8, 80, 750):
        for lease in (10, 50):
            _coordinator(agents, lease)
    if kdl := _public("Kdl.gml"):
        began = time.perf_counter()
        result = proxmesh.run(quadratic(kdl, _DIM, 200))
        print(
            f"Kdl over websockets: {len(result.agents)} agents, {result.message}, "
            f"{1000 * result.seconds / result.rounds:.0f} ms a round, "
            f"{time.perf_counter() - began:.0f} s in all"
        )


def _public(name: str) -> str | None:
    path = PUBLIC_DATA / "topologies" / name
    if not path.is_file():
        print(f"skipped {name}: set PROXMESH_DATA to a folder that has it in topologies/")
        return None
    return str(path.resolve())


def _simulated() -> None:
    graphs: dict[str, Any] = {name: name for name in ("torus:6x7", "torus:20x21", "torus:60x70")}
    if path := _public("CA-GrQc.txt"):
        graphs["CA-GrQc"] = {"file": path, "largest": True}
    for name, topology in graphs.items():
        with TemporaryDirectory() as out:
            result = proxmesh.run(quadratic(topology, _DIM, 30), backend="sim", out=out)
            edges = len(json.loads(Path(out, "topology.json").read_text())["edges"])
        seconds = result.seconds / result.rounds
        print(
            f"simulated {name}: {len(result.agents):,} agents, {edges:,} edges, "
            f"{1000 * seconds:,.0f} ms a round, {1e6 * seconds / edges:.0f} µs an edge"
        )


def _tables() -> None:
    """A sparse table of 20 entries a row, from reading it to the end of round 50."""
    base = None
    for rows, features in ((10_000, 10_000), (100_000, 10_000), (10_000, 100_000)):
        generator = np.random.default_rng(0)
        with TemporaryDirectory() as folder:
            path = Path(folder, "table.svm")
            with path.open("w") as file:
                for row in range(rows):
                    columns = np.unique(generator.integers(1, features + 1, 20))
                    print(row % 2, *(f"{column}:1" for column in columns), file=file)
            problem = {"kind": "logistic", "data": str(path)}
            began = time.perf_counter()
            seconds_per_round(quadratic("ring:4", 0, 50, problem=problem), "sim")
            seconds = time.perf_counter() - began
        base = base or seconds
        print(f"{rows:,} sparse rows × {features:,}: {seconds:.1f} s, {seconds / base:.1f} ×")


def _coordinator(agents: int, lease: int) -> None:
    run = quadratic(f"ring:{agents}", _DIM, 10**6, clock={"lease": lease})
    samples = []
    with TemporaryDirectory() as out, started("run", write_run(out, **run), "--out", out):
        process, url = coordinator_of(out)
        for least in (50, 50 + max(300, 40_000 // agents)):
            reached = wait_for_round(url, least)
            samples.append((reached, sum(process.cpu_times()[:2]), time.perf_counter()))
    rounds, cpu, wall = np.subtract(*reversed(samples))
    print(
        f"coordinator of {agents} agents, leases of {lease}: "
        f"{1e6 * cpu / rounds / agents:.1f} µs an agent and round, {cpu / wall:.0%} of a core"
    )
