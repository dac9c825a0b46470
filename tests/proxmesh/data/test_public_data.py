"""Real files, with the counts that their publishers give."""

import json

import numpy as np
import pytest

import proxmesh
from proxmesh.cli.check import examine
from proxmesh.data.topology import topology_of
from proxmesh.runfile import parse
from proxpda.errors import InputError


def graph(folder, name, **options):
    run = {"topology": {"file": name, **options}, "problem": {"kind": "quadratic"}}
    return topology_of(parse(run, folder / "topologies"))


@pytest.mark.parametrize(
    ("name", "agents", "edges"),
    [
        ("Arpanet196912", 4, 4),
        ("Abilene", 11, 14),
        ("Airtel", 16, 26),
        ("Geant2012", 40, 61),
        ("Cogentco", 197, 243),
        ("Kdl", 754, 895),
    ],
)
def test_topology_zoo(public_data, name, agents, edges):
    found = graph(public_data, f"{name}.gml")
    assert (len(found.agents), len(found.edges)) == (agents, edges)
    assert found.positions
    assert graph(public_data, f"{name}.graphml") == found


@pytest.mark.parametrize(
    ("name", "parts", "largest", "nodes"),
    [
        ("DeutscheTelekom.gml", 4, 30, "39"),
        ("DeutscheTelekom.graphml", 4, 30, "39"),
        ("CA-GrQc.txt", 355, 4158, "5,242"),
    ],
)
def test_disconnected_graphs(public_data, name, parts, largest, nodes):
    with pytest.raises(InputError, match=f"{parts} parts, of sizes {largest}, "):
        graph(public_data, name)
    found = graph(public_data, name, largest=True)
    assert len(found.agents) == largest
    assert f"of {nodes} nodes" in found.notes[-1]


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
def test_tables(public_data, caplog, problem, rows, features):
    run = {"topology": "ring:3", "problem": {"kind": "logistic", **problem}}
    found = examine(parse(run, public_data / "tables"))
    assert (found["rows"], found["features"]) == (rows, features)
    assert "looks like an id" not in caplog.text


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
