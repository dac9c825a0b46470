"""Runs under `beta: auto` that a release stored half-way reach the right answer in this one."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import proxmesh
from proxpda.agent import Agent
from tests.support import events

STORED = Path(__file__).parent / "1" / "auto"


def resume(name, tmp_path, caplog):
    """The result of going on from the stored round."""
    out = shutil.copytree(STORED / name, tmp_path / "out")
    stored, seen = proxmesh.Result.load(out), len(events(out))
    longer = ["stop.max_rounds=300"]
    resumed = proxmesh.run(
        STORED / f"{name}.yaml", backend="sim", out=out, resume=True, overrides=longer
    )
    assert not caplog.records
    first, kept = events(out)[seen], len(stored.history["gap"])
    assert (first["kind"], first["round"]) == ("recovery", kept)
    np.testing.assert_array_equal(resumed.history["gap"][:kept], stored.history["gap"])
    assert resumed.status == "converged", resumed.message
    return resumed


@pytest.mark.parametrize(("name", "factory"), [("diagonal", "Chain"), ("low-rank", "Correlated")])
def test_a_stored_metric_goes_on(name, factory, tmp_path, caplog):
    make = runpy.run_path(str(STORED / "shares.py"))[factory]
    shares = [make(Agent(str(index), index, 2)) for index in range(2)]
    best = np.linalg.solve(sum(f.curvature for f in shares), sum(f.linear for f in shares))
    errors = np.linalg.norm(resume(name, tmp_path, caplog).x - best, axis=1)
    assert errors.max() < 1e-3 * np.linalg.norm(best)


@pytest.mark.parametrize("name", ["rollback", "rollback-undone"])
def test_a_stored_rollback_is_carried_out(name, tmp_path, caplog):
    """Both hold overflowed iterates, and a planned lease that goes back to round 0."""
    resumed = resume(name, tmp_path, caplog)
    np.testing.assert_allclose(resumed.x, 150 ** (1 / 3), rtol=1e-4)
    # The stored lease ran, and at the β that the rollback chose.
    assert resumed.history["beta"][20] == 4 * resumed.history["beta"][0]
