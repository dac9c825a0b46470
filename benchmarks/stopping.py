"""Seconds from a signal or a failure until the last process of a run has ended."""

import signal
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from benchmarks.runs import quadratic
from tests.support import PATIENCE, Started, is_gone, started, wait_for, write_run

_ENDLESS = 10**6
_BREAKS = """
import pathlib

class Breaks:
    dim = 2

    def __init__(self, agent):
        self.centre = agent.index

    def value(self, x):
        return ((x - self.centre) ** 2).sum() / 2

    def gradient(self, x):
        broken = self.centre == 1 and pathlib.Path(__file__).with_name("broken").exists()
        return {result} if broken else x - self.centre
"""


def main() -> None:
    def interrupt(run: Started, _: Path) -> None:
        for process in run.family():
            process.send_signal(signal.SIGINT)

    def stall_and_terminate(run: Started, _: Path) -> None:
        run.family()[-1].suspend()
        run.terminate()

    def spoil(_: Started, folder: Path) -> None:
        (folder / "broken").touch()

    _time("Ctrl-C, 40 agents", quadratic("ring:40", 30, _ENDLESS), interrupt)
    _time("SIGTERM, 8 agents", quadratic("ring:8", 30, _ENDLESS), lambda run, _: run.terminate())
    large = quadratic("ring:3", 2_000_000, _ENDLESS)
    _time("SIGTERM, 16 MB frames to a frozen agent", large, stall_and_terminate)
    custom = quadratic("ring:4", 2, _ENDLESS, problem={"kind": "custom", "factory": "f.py:Breaks"})
    for how, result in {"raises": "1 / 0", "is NaN": "x * 1e999 * 0", "is short": "x[1:]"}.items():
        _time(f"a gradient that {how}", custom, spoil, _BREAKS.format(result=result))


def _time(
    title: str, sections: dict[str, Any], disturb: Callable[[Started, Path], None], code: str = ""
) -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "f.py").write_text(code)
        with started("run", write_run(folder, **sections), "--out", folder / "out") as run:
            wait_for(lambda: any(folder.glob("out/state/agents/0/*.checkpoint")))
            family: list[psutil.Process] = run.family()
            began = time.perf_counter()
            disturb(run, folder)
            status = run.wait(PATIENCE)
            wait_for(lambda: all(map(is_gone, family)))
            print(f"{title}: {time.perf_counter() - began:.1f} s, exit status {status}")
