"""A CSV of a million rows from the command to the result, beside pandas and scikit-learn.

`PROXMESH_ROWS` sets another number of rows.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow
import pyarrow.csv

from tests.support import write_run

_NUMBERS, _CATEGORIES = 30, ("north", "south", "east", "west", "centre")
_RIDGE = 1e-4
_REPEATS = int(os.environ.get("PROXMESH_REPEATS", 3))
_SAMPLE_SECONDS = 0.05
_MB = 1e6

# The same model. The clock leaves out Python's start and the imports, which ours includes.
_PEER = f"""
import json, sys, time
import pandas
from sklearn.linear_model import LogisticRegression
began, spent = time.perf_counter(), time.process_time()
table = pandas.read_csv(sys.argv[1])
labels = table.pop("y")
features = pandas.get_dummies(table, dtype=float).to_numpy()
mean, deviation = features.mean(axis=0), features.std(axis=0)
model = LogisticRegression(C=1 / ({_RIDGE} * len(labels)), solver="newton-cholesky")
model.fit((features - mean) / deviation, labels)
cost = time.perf_counter() - began, time.process_time() - spent
print(json.dumps([cost, (model.coef_[0] / deviation).tolist()]))
"""
_COMMAND = "import sys; {}from proxmesh.cli import main; main()"
_WITHOUT_ARROW = "sys.modules['pyarrow'] = None; "


class _Cost(NamedTuple):
    seconds: float
    #: Of all its processes together.
    cpu_seconds: float


def main() -> None:
    rows = int(os.environ.get("PROXMESH_ROWS", 10**6))
    with TemporaryDirectory() as name:
        tiny, tenth, whole = (_case(Path(name), count) for count in (1000, rows // 10, rows))
        _speed(whole, rows)
        small, large, start = (
            median(_run(case).seconds for _ in range(_REPEATS)) for case in (tenth, whole, tiny)
        )
        print(f"ten times the rows take {large / small:.1f} times as long, and", end=" ")
        print(
            f"{(large - start) / (small - start):.1f} times without the {start:.1f} s of 1,000 rows"
        )
        table, base = 8 * rows * (_NUMBERS + 2), _peak(_running(tiny))
        peak = _peak(_running(whole))
        print(f"peak memory {peak / _MB:.0f} MB: {base / _MB:.0f} MB as for 1,000 rows,", end=" ")
        print(f"and {(peak - base) / table:.1f} times the table as float64")
        for case in (tenth, whole):
            arguments = ("predict", whole / "out", case / "table.csv", "--out", case / "scores.csv")
            print(
                f"`predict` on {int(case.name):,} rows: {_peak(_command(*arguments)) / _MB:.0f} MB"
            )


def _speed(case: Path, rows: int) -> None:
    """The contenders take turns, so that a busy spell costs them alike."""
    peer, ours, plain = [], [], []
    for _ in range(_REPEATS):
        command = [sys.executable, "-c", _PEER, str(case / "table.csv")]
        cost, theirs = json.loads(subprocess.check_output(command))
        peer.append(_Cost(*cost))
        plain.append(_run(case, _WITHOUT_ARROW))
        ours.append(_run(case))
    found = json.loads((case / "out" / "result.json").read_text())["coefficients"]
    apart = np.abs(np.subtract(list(found.values())[:_NUMBERS], theirs[:_NUMBERS])).max()
    print(f"{rows:,} rows; the two models' coefficients differ by at most {apart:.0e}")
    costs = {
        "pandas and scikit-learn": peer,
        "proxmesh with pyarrow": ours,
        "proxmesh without it": plain,
    }
    for title, own in costs.items():
        seconds, cpu_seconds = np.median(own, axis=0)
        ratio = seconds / np.median(peer, axis=0)[0]
        print(f"  {title:26}{seconds:5.1f} s {ratio:5.2f}×, CPU {cpu_seconds:.1f} s")


def _case(parent: Path, rows: int) -> Path:
    random, folder = np.random.default_rng(0), parent / str(rows)
    folder.mkdir(exist_ok=True)
    slopes, units = random.normal(0, 0.4, _NUMBERS), random.uniform(0.5, 20, _NUMBERS)
    numbers = random.standard_normal((_NUMBERS, rows))
    category = random.integers(len(_CATEGORIES), size=rows)
    labels = slopes @ numbers + 0.3 * category + random.logistic(size=rows) > 0.6
    columns = {f"x{index}": (own * units[index]).round(6) for index, own in enumerate(numbers)}
    columns |= {"site": np.take(_CATEGORIES, category), "y": labels.astype(int)}
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(pyarrow.table(columns), folder / "table.csv", options)
    problem = {"kind": "logistic", "data": "table.csv", "one_hot": "site"}
    write_run(
        folder,
        topology="ring:4",
        problem=problem | {"penalty": {"kind": "ridge", "weight": _RIDGE}},
    )
    return folder


def _command(*arguments: object, prelude: str = "") -> list[str]:
    return [sys.executable, "-c", _COMMAND.format(prelude), *map(str, arguments)]


def _running(case: Path, prelude: str = "") -> list[str]:
    shutil.rmtree(case / "out", ignore_errors=True)
    return _command("run", case / "run.yaml", "--out", case / "out", "--quiet", prelude=prelude)


def _run(case: Path, prelude: str = "") -> _Cost:
    command = _running(case, prelude)
    before = os.times()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    _, _, user, system, seconds = np.subtract(os.times(), before)
    return _Cost(seconds, user + system)


def _peak(command: list[str]) -> int:
    """The most that the processes hold at once. A page that they share counts once."""
    peak = 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_full_info().pss for each in family))
            time.sleep(_SAMPLE_SECONDS)
    if process.returncode:
        raise RuntimeError(f"{command[3:]} ended with status {process.returncode}")
    return peak
