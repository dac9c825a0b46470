"""What a release stored opens in this one.

Each numbered folder holds run files, and the folders that their runs left at a round limit. Those
are never written again once released: a new format version gets a new folder, which record.py
fills.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import proxmesh
from tests.support import cli, events

RUN_FILES = sorted(Path(__file__).parent.glob("[0-9]*/*.yaml"))
every_run = pytest.mark.parametrize(
    "run_file", RUN_FILES, ids=lambda path: f"{path.parent.name}/{path.stem}"
)


@every_run
def test_a_stored_run_goes_on_from_its_checkpoint(run_file, tmp_path, caplog):
    out = shutil.copytree(run_file.with_suffix(""), tmp_path / "out")
    stored, seen = proxmesh.Result.load(out), len(events(out))
    assert (stored.rounds, len(stored.history["gap"]), len(stored.blocks)) == (30, 30, 3)
    longer = ["stop.max_rounds=400", "faults=[]"]
    resumed = proxmesh.run(run_file, backend="sim", out=out, resume=True, overrides=longer)
    assert not caplog.records
    first = events(out)[seen]
    assert (first["kind"], first["round"]) == ("recovery", 30)
    assert resumed.faults == stored.faults
    np.testing.assert_array_equal(resumed.history["gap"][:30], stored.history["gap"])
    # Not bit for bit: the files come from another machine, and perhaps another rule for β.
    fresh = proxmesh.run(run_file, backend="sim", overrides=longer)
    assert resumed.gap < max(1e-3 * stored.gap, 1e-20)
    assert resumed.objective == pytest.approx(fresh.objective, rel=1e-4)


def test_stored_runs_make_a_report(tmp_path):
    page = tmp_path / "report.html"
    done = cli("report", *(path.with_suffix("") for path in RUN_FILES), "--out", page)
    assert done.returncode == 0, done.stderr
    assert all(path.stem in page.read_text() for path in RUN_FILES)
