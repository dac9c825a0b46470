"""The time of the demo, the memory of an agent, and the growth of memory over a long run."""

import re
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks.runs import quadratic, wait_for_round
from tests.support import cli, coordinator_of, started, wait_for, write_run

_REPEATS = 5
_MB = 1e6
_LONG_ROUNDS, _SETTLED_ROUNDS, _LONG_DIM = 20_000, 1000, 10_000


def main() -> None:
    with TemporaryDirectory() as folder:
        seconds = median(_demo_seconds(Path(folder)) for _ in range(_REPEATS))
    print(f"`proxmesh demo` takes {seconds:.1f} s from start to exit")
    for measure in (_agent_by_hand, _growth):
        with TemporaryDirectory() as folder:
            measure(Path(folder))


def _demo_seconds(folder: Path) -> float:
    began = time.perf_counter()
    cli("demo", cwd=folder).check_returncode()
    return time.perf_counter() - began


def _agent_by_hand(folder: Path) -> None:
    """The largest kind of agent: it reads its own table, and shares no pages with a parent."""
    rows = (f"{row % 7},{row % 11},{row % 2}" for row in range(500))
    (folder / "own.csv").write_text("\n".join(["a,b,y", *rows]))
    endless = {"tolerance": 0, "max_rounds": 10**6}
    path = write_run(folder, topology="ring:1", problem={"kind": "logistic"}, stop=endless)
    with started("coordinator", path, "--listen", "127.0.0.1:0", cwd=folder) as coordinator:
        url = wait_for(lambda: re.search(r"ws://\S+", coordinator.output))[0]
        with started(
            "agent", "--coordinator", url, "--id", 0, "--data", "own.csv", cwd=folder
        ) as a:
            wait_for_round(url, _SETTLED_ROUNDS)
            resident = psutil.Process(a.pid).memory_info().rss
    print(f"an agent with a small table holds {resident / _MB:.0f} MB")


def _growth(folder: Path) -> None:
    path = write_run(folder, **quadratic("ring:4", _LONG_DIM, 2 * _LONG_ROUNDS))
    with started("run", path, "--out", folder / "out") as run:
        _, url = coordinator_of(folder / "out")

        def resident_at(round_: int) -> dict[psutil.Process, int]:
            wait_for_round(url, round_)
            return {each: each.memory_info().rss for each in run.family()}

        before, after = resident_at(_SETTLED_ROUNDS), resident_at(_LONG_ROUNDS)
        print(f"from round {_SETTLED_ROUNDS:,} to {_LONG_ROUNDS:,}, at {_LONG_DIM:,} numbers:")
        for process, resident in before.items():
            title = " ".join(process.cmdline()).partition("proxmesh ")[2].partition(" /")[0].strip()
            growth = after[process] / resident - 1
            print(f"  {title or 'watcher':16}{resident / _MB:4.0f} MB {growth:+7.1%}")
