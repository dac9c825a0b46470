"""A table's units and the label's origin don't decide whether a run counts as converged."""

import json

import numpy as np
import pytest

import proxmesh
from tests.proxmesh.data.problems.runs import fit, table

RNG = np.random.default_rng(0)
A, B, NOISE = RNG.normal(size=(3, 80))


def slopes(*columns, y):
    centred = np.column_stack([column - column.mean() for column in columns])
    sizes = centred.std(axis=0)
    return np.linalg.lstsq(centred / sizes, y - y.mean())[0] / sizes


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_a_label_far_from_zero_leaves_the_slopes_right(tmp_path, method):
    y = 1.7e12 + 2 * A - 3 * B + NOISE
    result = fit(tmp_path, table(a=A, b=B, y=y), 4, {"algorithm": method}, label="y")
    assert result.status == "converged", result.message
    found = [result.details["coefficients"][name] for name in "ab"]
    # The label itself is rounded to 2e-4.
    np.testing.assert_allclose(found, slopes(A, B, y=y), atol=5e-4)


@pytest.mark.parametrize(
    ("method", "status"), [("prox-pda", "converged"), ("prox-gpda", "max_rounds")]
)
def test_a_raw_timestamp_does_not_hide_the_other_column(tmp_path, method, status):
    stamps, y = np.round(1.7e9 + 1e7 * B), 2 * A + NOISE
    run = {"algorithm": method, "stop": {"max_rounds": 300}}
    result = fit(tmp_path, table(a=A, ts=stamps, y=y), 4, run, label="y", standardize=False)
    assert result.status == status
    assert "'ts'" in str(result.details["warnings"])
    right = result.details["coefficients"]["a"] == pytest.approx(slopes(A, stamps, y=y)[0])
    assert right == (status == "converged")


def test_least_squares_agrees_with_lstsq_in_the_file_s_own_units(public_data, tmp_path):
    path = public_data / "tables" / "winequality-red.csv"
    problem = {"kind": "least-squares", "data": path}
    proxmesh.run({"topology": "ring:5", "problem": problem}, backend="sim", out=tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    table = np.loadtxt(path, delimiter=";", skiprows=1)
    expected = np.linalg.lstsq(np.c_[table[:, :-1], np.ones(len(table))], table[:, -1])[0]
    assert (result["status"], result["label"]) == ("converged", "quality")
    found = [*result["coefficients"].values(), result["intercept"]]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
