"""A run goes on only with the rows, and the meaning, that it began with."""

import numpy as np
import pytest

import proxmesh
from tests.proxmesh.data.problems.runs import fit, table

A, Y = np.random.default_rng(0).standard_normal(8).round(2), np.array([0, 1, 1, 0] * 2)
ROWS = table(a=A, y=Y)
CHANGED = {
    "edited": table(a=A + 1e-9 * (np.arange(8) == 5), y=Y),
    "reordered": table(a=A[::-1], y=Y[::-1]),
    "swapped": table(a=A, y=1 - Y),
}


def kept(out):
    files = (path for path in out.rglob("*") if path.is_file() and path.name != "events.jsonl")
    return {path: path.read_bytes() for path in files}


@pytest.mark.parametrize("change", CHANGED)
@pytest.mark.parametrize(
    ("problem", "rounds"),
    [
        ({"kind": "logistic"}, 3),
        ({"kind": "logistic"}, 5000),
        ({"kind": "factorization", "rank": 1}, 3),
    ],
)
def test_changed_rows_are_refused_and_nothing_is_overwritten(tmp_path, change, problem, rounds):
    out = tmp_path / "out"
    options = {"run": {"stop": {"max_rounds": rounds}}, "options": {"out": out, "resume": True}}
    first = fit(tmp_path, [ROWS, ROWS], **options, **problem)
    assert first.success == (rounds > 3)
    before = kept(out)
    with pytest.raises(proxmesh.InputError, match="agent '1' has other rows"):
        fit(tmp_path, [ROWS, CHANGED[change]], **options, **problem)
    assert kept(out) == before
    saved_again = ROWS.replace(",", ";").replace("\n", "\r\n")
    assert fit(tmp_path, [ROWS, saved_again], **options, **problem).objective == first.objective
