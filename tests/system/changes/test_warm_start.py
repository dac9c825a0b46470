"""`--start` and `start=`."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import proxmesh
from proxpda import InputError, objectives
from tests.support import assert_same_bits, cli, write_run
from tests.system.changes.sites import (
    FINAL,
    LOGISTIC,
    RING,
    assert_same_model,
    document,
    fit,
    write_sites,
)

STORED = Path(__file__).parents[2] / "stored/1"


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"algorithm": "prox-gpda"},
        {"problem": LOGISTIC | {"penalty": {"kind": "l1", "weight": 0.01}}},
    ],
    ids=["defaults", "gradient steps", "lasso"],
)
def test_after_a_few_more_rows_it_needs_half_the_rounds(sections, sites, tmp_path):
    earlier = fit(write_sites(tmp_path / "earlier", share=0.95), **sections)
    warm, cold = fit(sites, start=earlier, **sections), fit(sites, **sections)
    assert_same_model(warm, cold)
    assert warm.rounds <= cold.rounds / 2


@pytest.mark.parametrize(
    ("links", "problem"),
    [
        (FINAL, LOGISTIC),
        (RING, LOGISTIC | {"penalty": {"kind": "ridge", "weight": 0.3}}),
        (RING, LOGISTIC | {"standardize": False, "divide_by": 10, "drop": ["dose"]}),
    ],
    ids=["graph", "penalty", "units"],
)
def test_another_run_ends_at_its_own_answer(links, problem, sites):
    assert_same_model(fit(sites, links, problem, start=fit(sites)), fit(sites, links, problem))


@pytest.mark.parametrize(
    "sections",
    [{"algorithm": "prox-gpda", "stop": {"tolerance": 1e-14}}, {"algorithm": {"beta": 0.05}}],
)
def test_balanced_duals_keep_the_agents_at_an_answer_on_another_graph(sections, sites):
    earlier = fit(sites)
    warm = fit(sites, ["ac", "cb", "bd"], start=earlier, **sections)
    assert warm.history["consensus_error"].max() < 1e-7
    assert warm.rounds <= 40
    assert_same_model(warm, earlier)


@pytest.mark.parametrize("name", ["exact", "gradient", "coupled", "factorization"])
def test_a_result_of_the_first_release_will_do(name):
    stored, settings = proxmesh.Result.load(STORED / name), ["faults=[]", "stop.max_rounds=1"]
    warm = proxmesh.run(
        STORED / f"{name}.yaml", backend="sim", start=STORED / name, overrides=settings
    )
    apart = np.abs(stored.x - stored.x_mean).max() if name != "coupled" else 0
    np.testing.assert_allclose(warm.x, stored.x, atol=apart + 1e-9)


@pytest.mark.slow
def test_the_command_gives_the_same_bits_and_a_resume_needs_no_start(sites, tmp_path):
    earlier = proxmesh.run(document(sites), backend="sim", out=tmp_path / "earlier")
    run, out = write_run(tmp_path, **document(sites, FINAL)), tmp_path / "out"
    done = cli("run", run, "--start", earlier.out, "--out", out, "--set", "stop.max_rounds=3")
    assert done.returncode == 3, done.stderr
    resumed = proxmesh.run(run, backend="sim", out=out, resume=True)
    assert_same_bits(resumed, fit(sites, FINAL, start=earlier))
    assert resumed.details["started_from"] == earlier.details["run"]


@pytest.mark.parametrize("overlap", [0, 1], ids=["separable", "but for one tie"])
def test_a_start_far_along_a_run_off_is_no_answer(overlap):
    rows = np.column_stack([[-2, -1, 1, 2, *[0] * 2 * overlap], np.ones(4 + 2 * overlap)])
    labels = np.array([-1.0, -1, 1, 1, *[-1, 1] * overlap])
    given = [objectives.Logistic(rows * [1 + site, 1], labels, 3 * len(rows)) for site in range(3)]
    result = None
    for _ in range(2):
        result = proxmesh.solve(
            given, nx.path_graph(3), backend="sim", max_rounds=100, start=result
        )
        assert result.status == "max_rounds", result.message


def test_a_start_that_does_not_fit_is_refused_by_name(sites, tmp_path):
    def quadratics(dim, **options):
        given = [objectives.Quadratic(np.ones(dim))] * 2
        return proxmesh.solve(given, nx.path_graph(2), backend="sim", **options)

    with pytest.raises(InputError, match="a point with 2 variables, as this problem has 3"):
        quadratics(3, start=quadratics(2))
    with pytest.raises(InputError, match="it names no columns"):
        fit(sites, start=quadratics(2))
    with pytest.raises(InputError, match="of the kind 'logistic', and this run is least-squares"):
        fit(sites, problem=LOGISTIC | {"kind": "least-squares"}, start=fit(sites))
    with pytest.raises(InputError, match=r"cannot read .*result\.json"):
        fit(sites, start=tmp_path)
    with pytest.raises(InputError, match="a run's folder or a Result, not a ndarray"):
        quadratics(2, start=np.ones(2))
