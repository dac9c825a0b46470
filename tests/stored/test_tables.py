"""A stored run reads its table by the rules that it began with."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import proxmesh

FORMAT_1 = Path(__file__).parent / "1" / "tables"


@pytest.mark.parametrize("name", ["cells", "labels"])
def test_a_run_of_format_1_keeps_its_meaning(tmp_path, name):
    """The JSON file holds what the release that stored the run reached by round 60."""
    out = shutil.copytree(FORMAT_1 / name, tmp_path / "out")
    expected = json.loads((FORMAT_1 / f"{name}.round-60.json").read_text())
    run_file = FORMAT_1 / f"{name}.yaml"
    for rounds in (45, 60):  # The second resume reads a journal of today's format.
        longer = [f"stop.max_rounds={rounds}"]
        result = proxmesh.run(run_file, backend="sim", out=out, resume=True, overrides=longer)
    np.testing.assert_allclose(result.x, expected["x"], rtol=1e-9)
    assert list(result.details["coefficients"]) == expected["features"]
    assert result.details["intercept"] == pytest.approx(expected["intercept"])
    fresh = proxmesh.run(run_file, backend="sim", overrides=longer)
    assert fresh.objective != pytest.approx(result.objective)
