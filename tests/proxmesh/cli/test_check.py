"""What `proxmesh check` finds in real files."""

import pytest

from proxmesh.cli.check import examine
from proxmesh.runfile import parse


@pytest.mark.parametrize(
    ("problem", "rows", "features"),
    [
        ({"data": "heart_scale"}, 270, 13),
        ({"data": "a1a"}, 1605, 119),
        ({"data": "wdbc.csv", "label": "diagnosis", "drop": ["id"]}, 569, 30),
        ({"data": "breast-cancer-wisconsin.csv", "drop": [0], "missing": "mean"}, 699, 9),
        ({"data": "breast-cancer-wisconsin.csv", "drop": [0], "missing": "drop"}, 683, 9),
        ({"data": "winequality-red.csv", "kind": "least-squares"}, 1599, 11),
        ({"data": "optdigits.tes", "kind": "multinomial"}, 1797, 64),
    ],
)
def test_public_tables_have_the_counts_that_their_publishers_give(
    public_data, caplog, problem, rows, features
):
    run = {"topology": "ring:3", "problem": {"kind": "logistic", **problem}}
    found = examine(parse(run, public_data / "tables"))
    assert (found["rows"], found["features"]) == (rows, features)
    assert "looks like an id" not in caplog.text
