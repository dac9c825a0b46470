"""Whole runs from the command line, checked against arithmetic of the test's own."""

import json

import numpy as np
import pytest
from scipy.special import expit
from sklearn.datasets import load_breast_cancer, load_svmlight_file

import proxmesh
from protocol.limits import ITERATE_NUMBERS_MAX
from proxpda.methods import Method
from tests.support import assert_same_bits, cli, events, write_run

CANCER = {"kind": "logistic", "data": "sklearn:breast_cancer"}


def logistic_gradient(features, signs, x):
    """∇f of the default model: standardised, with an intercept and the nonconvex penalty."""
    rows = (features - features.mean(axis=0)) / features.std(axis=0)
    rows = np.column_stack([rows, np.ones(len(rows))])
    gradient = -rows.T @ (signs * expit(-signs * (rows @ x))) / len(rows)
    gradient[:-1] += 0.01 * 2 * x[:-1] / (1 + x[:-1] ** 2) ** 2
    return gradient


def run_to_convergence(folder, **sections):
    done = cli("run", write_run(folder, **sections), "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    assert json.loads((folder / "out" / "result.json").read_text())["status"] == "converged"
    with np.load(folder / "out" / "solution.npz") as solution:
        return solution["x"]


def test_wdbc_over_abilene(public_data, tmp_path):
    (table,), (graph,) = public_data.rglob("wdbc.csv"), public_data.rglob("Abilene.gml")
    problem = {"kind": "logistic", "data": str(table), "label": "diagnosis", "drop": ["id"]}
    x = run_to_convergence(tmp_path, topology=str(graph), problem=problem)
    cells = np.loadtxt(table, dtype=str, delimiter=",", skiprows=1, quotechar='"')
    signs = np.where(cells[:, 1] == "M", 1, -1)
    gradient = logistic_gradient(cells[:, 2:].astype(float), signs, x.mean(axis=0))
    assert x.shape == (11, 31)
    assert gradient @ gradient < 1e-8


@pytest.mark.slow
def test_heart_scale_over_geant(public_data, tmp_path):
    (table,), (graph,) = public_data.rglob("heart_scale"), public_data.rglob("Geant2012.graphml")
    problem = {"kind": "logistic", "data": str(table)}
    x = run_to_convergence(tmp_path, topology=str(graph), problem=problem)
    features, signs = load_svmlight_file(str(table))
    gradient = logistic_gradient(features.toarray(), signs, x.mean(axis=0))
    assert x.shape == (40, 14)
    assert gradient @ gradient < 1e-8


def test_the_demo_finds_a_stationary_point_and_says_so(tmp_path):
    done = cli("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "classified correctly" in done.stdout
    assert len(done.stdout.splitlines()) < 12
    (out,) = (tmp_path / "runs").iterdir()
    features, labels = load_breast_cancer(return_X_y=True)
    x = proxmesh.Result.load(out).x_mean
    # Which class counts as positive only turns the sign of x.
    lengths = [np.linalg.norm(logistic_gradient(features, 2 * labels - 1, y)) for y in (x, -x)]
    assert min(lengths) ** 2 < 1e-8


@pytest.mark.parametrize("method", [method.value for method in Method])
def test_processes_give_the_simulators_bits(method):
    run = {
        "topology": "grid:2x3",
        "problem": CANCER,
        "algorithm": {"name": method},
        "stop": {"max_rounds": 120},
    }
    clean = proxmesh.run(run, backend="sim")
    assert_same_bits(proxmesh.run(run), clean)
    assert_same_bits(proxmesh.run(run, backend="sim"), clean)


@pytest.mark.parametrize("options", [{"processes": 2}, {"clock": {"lease": 1}}], ids=str)
def test_packed_agents_and_a_barrier_in_every_round(options):
    run = {"topology": "star:5", "problem": {"kind": "quadratic", "dim": 4}} | options
    result = proxmesh.run(run)
    assert result.status == "converged"
    assert_same_bits(result, proxmesh.run(run, backend="sim"))


def test_iterates_of_two_million_numbers(tmp_path):
    run = {
        "topology": "path:2",
        "problem": {"kind": "quadratic", "dim": 2_000_000},
        "algorithm": {"name": "prox-gpda", "beta": 1},
        "stop": {"tolerance": 0, "max_rounds": 4},
    }
    result = proxmesh.run(run, out=tmp_path)
    assert result.x.shape == (2, 2_000_000)
    assert_same_bits(result, proxmesh.run(run, backend="sim"))


def test_one_agent_alone(tmp_path):
    (x,) = run_to_convergence(tmp_path, topology="ring:1", problem=CANCER | {"positive": [1]})
    features, labels = load_breast_cancer(return_X_y=True)
    assert np.linalg.norm(logistic_gradient(features, 2 * labels - 1, x)) ** 2 < 1e-8


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"topology": {"edges": [["a", "b"], ["c", "d"]]}}, "2 parts"),
        ({"algoritm": {}}, "algorithm"),
        ({"problem": {"kind": "logistic", "data": "absent.csv"}}, "absent.csv"),
        ({"topology": "absent.gml"}, "absent.gml"),
        (
            {"problem": {"kind": "quadratic", "dim": ITERATE_NUMBERS_MAX + 1}},
            str(ITERATE_NUMBERS_MAX),
        ),
    ],
    ids=["disconnected", "unknown key", "no table", "no topology", "too large"],
)
def test_bad_input_is_refused_in_one_message_before_round_one(change, cause, tmp_path):
    run = {"topology": "ring:3", "problem": {"kind": "quadratic", "dim": 2}} | change
    done = cli("run", write_run(tmp_path, **run), "--out", tmp_path / "out")
    assert done.returncode == 2
    assert cause in done.stderr
    assert done.stderr.count("error") == 1
    assert "Traceback" not in done.stderr
    assert not events(tmp_path / "out")


def test_the_round_limit_has_an_exit_status_of_its_own(tmp_path):
    path = write_run(tmp_path, topology="ring:9", problem={"kind": "quadratic", "dim": 2})
    done = cli("run", path, "--backend", "sim", "--set", "stop.max_rounds=7", cwd=tmp_path)
    assert done.returncode == 3
    (history,) = tmp_path.glob("runs/*/history.csv")
    header, *rows = history.read_text().splitlines()
    assert header.startswith("round,beta,objective,gap,consensus_error")
    assert [row.partition(",")[0] for row in rows] == list("1234567")
