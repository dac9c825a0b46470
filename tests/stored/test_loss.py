"""A run of format 1 that went on without an agent."""

import shutil
from pathlib import Path

import numpy as np

import proxmesh

STORED = Path(__file__).parent / "1/loss"


def test_it_goes_on_from_its_checkpoint_with_the_survivors(tmp_path):
    out, longer = shutil.copytree(STORED / "lost", tmp_path / "out"), ["stop.max_rounds=400"]
    stored = proxmesh.Result.load(out)
    result = proxmesh.run(
        STORED / "lost.yaml", backend="sim", out=out, resume=True, overrides=longer
    )
    assert (result.status, result.lost, result.agents) == ("converged", ("1",), ("0", "2", "3"))
    np.testing.assert_array_equal(result.history["gap"][:30], stored.history["gap"])
    centres = [np.random.default_rng([0, index]).standard_normal(2) for index in (0, 2, 3)]
    np.testing.assert_allclose(result.x_mean, np.mean(centres, axis=0), atol=1e-8)
