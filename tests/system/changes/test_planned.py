"""`changes` in the run file."""

import json

import networkx as nx
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import proxmesh
from proxmesh.cli.check import as_text, examine
from proxmesh.results.changes import change_lines
from proxmesh.runfile import parse
from proxpda import CoupledBlock, InputError, objectives
from tests.proxmesh.runtime.chaos.sweep import Quartic
from tests.support import assert_same_bits
from tests.system.changes.sites import (
    CHANGES,
    FINAL,
    LOGISTIC,
    assert_same_model,
    document,
    fit,
    rows_of,
    write_sites,
)


def test_the_answer_is_that_of_the_final_members(sites, tmp_path):
    result = proxmesh.run(document(sites, changes=CHANGES), backend="sim", out=tmp_path / "out")
    assert result.rounds > 70
    assert (result.agents, result.details["changes"]) == (tuple("acde"), CHANGES)
    assert_same_model(result, fit(sites, FINAL))

    age, dose, ward, label = map(np.concatenate, zip(*map(rows_of, "acde"), strict=True))
    features = np.column_stack([age, dose, *(ward == level for level in "XYZ")])
    scaled = (features - features.mean(axis=0)) / features.std(axis=0)
    theirs = LogisticRegression(C=100 / len(label), tol=1e-10, solver="newton-cg").fit(
        scaled, label
    )
    assert list(result.details["coefficients"]) == ["age", "dose", "ward=X", "ward=Y", "ward=Z"]
    ours = list(result.details["coefficients"].values())
    np.testing.assert_allclose(ours, theirs.coef_[0] / features.std(axis=0), rtol=1e-6)
    assert result.details["rows"] == len(label)
    assert set(result.details["evaluation"]["agents"]) == set("acde")
    assert (
        "After round 20, agent &#x27;b&#x27; leaves." in (tmp_path / "out/report.html").read_text()
    )
    drawn = json.loads((tmp_path / "out/topology.json").read_text())
    links = {"".join(drawn["agents"][end] for end in edge) for edge in drawn["edges"]}
    assert links == {"".join(sorted(link)) for link in FINAL}


@pytest.mark.parametrize(
    "problem",
    [
        LOGISTIC | {"kind": "multinomial", "label": "ward", "one_hot": []},
        LOGISTIC | {"penalty": "none", "standard_errors": True, "holdout": 0.2},
    ],
    ids=["classes come and go", "the reference level leaves"],
)
def test_the_model_follows_the_categories(problem, sites):
    assert_same_model(fit(sites, problem=problem, changes=CHANGES), fit(sites, FINAL, problem))


def test_gradient_steps_are_no_slower_for_categories_that_came_and_went(sites):
    changed, fresh = (
        fit(sites, algorithm="prox-gpda", changes=CHANGES),
        fit(sites, FINAL, algorithm="prox-gpda"),
    )
    assert_same_model(changed, fresh)
    assert changed.rounds - 70 <= 1.2 * fresh.rounds


@pytest.mark.parametrize("options", [{}, {"method": "prox-gpda"}, {"beta": 1.0}])
def test_a_coupled_leaver_takes_its_share_of_the_target(options):
    """min Σ ½(y_i − c_i)² subject to Σ y_i = Σ b_i has y_i = c_i + mean(b − c)."""
    centres, targets = np.array([1.0, 5, -2, 3, 8]), np.array([4.0, 100, 0, 2, 1])
    blocks = [
        CoupledBlock(objectives.Quadratic(np.array([centre])), [[1.0]], [target])
        for centre, target in zip(centres, targets, strict=True)
    ]
    changes = [{"at_round": 15, "join": 4, "links": [0, 2]}, {"at_round": 40, "leave": 1}]
    result = proxmesh.solve(blocks, nx.cycle_graph(4), backend="sim", changes=changes, **options)
    assert (result.status, result.agents) == ("converged", tuple("0234"))
    centres, targets = np.delete(centres, 1), np.delete(targets, 1)
    np.testing.assert_allclose(result.x[:, 0], centres + (targets - centres).mean(), atol=1e-6)


@pytest.mark.parametrize("graph", [nx.star_graph(9), nx.cycle_graph(10)], ids=["star", "ring"])
def test_going_on_after_one_site_in_ten_joins_costs_half_the_rounds(graph, tmp_path):
    ids = "abcdefghij"
    sites, links = write_sites(tmp_path, ids), [ids[i] + ids[j] for i, j in graph.edges]
    before = [link for link in links if "j" not in link]
    settled, neighbours = fit(sites, before).rounds, [ids[i] for i in graph[9]]
    joined = fit(sites, before, changes=[{"at_round": settled, "join": "j", "links": neighbours}])
    fresh = fit(sites, links)
    assert_same_model(joined, fresh)
    assert joined.rounds - settled <= fresh.rounds / 2


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_a_newcomer_brings_bounds_and_a_leaver_takes_its_own(method):
    """The mean of the centres is 2 at the end, and the newcomer allows at most 1.5."""
    limits = [(None, None), (None, -1), (None, None), (None, 1.5)]
    given = [
        objectives.Composite(
            objectives.Quadratic(np.array([centre, centre])), [limit, (None, None)]
        )
        for centre, limit in zip([1.0, 9, 2, 3], limits, strict=True)
    ]
    changes = [{"at_round": 30, "join": 3, "links": [0, 2], "leave": 1}]
    result = proxmesh.solve(given, nx.path_graph(3), backend="sim", method=method, changes=changes)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [[1.5, 2]] * 3, atol=1e-7)


def test_a_factorisation_reaches_the_truncated_svd_of_the_final_rows(tmp_path):
    generator = np.random.default_rng(0)
    atoms = generator.normal(size=(2, 5))
    rows = {site: generator.normal(size=(12, 2)) @ atoms for site in "abcde"}
    for site, own in rows.items():
        own += 0.1 * generator.normal(size=own.shape)
        np.savetxt(tmp_path / f"{site}.csv", own, delimiter=",", header="p,q,r,s,t", comments="")
    result = fit(tmp_path, problem={"kind": "factorization", "rank": 2}, changes=CHANGES)
    assert result.status == "converged"
    final = np.vstack([rows[site] for site in "acde"])
    error = np.linalg.norm(result.x_mean @ result.arrays["codes"] - final.T)
    assert error == pytest.approx(np.linalg.norm(np.linalg.svd(final)[1][2:]), rel=1e-6)


@pytest.mark.slow
def test_processes_give_the_simulators_bits_through_kills_and_a_crash(sites):
    kill = {"kind": "kill", "restart_after": 0}
    faults = [
        kill | {"target": "coordinator", "at_round": 13},
        kill | {"target": "e", "at_round": 14},
        kill | {"target": "a", "at_round": 25, "wipe": True},
        {"kind": "cut", "edges": [["d", "e"]], "at_round": 71, "seconds": 0.1},
    ]
    result = proxmesh.run(document(sites, changes=CHANGES, faults=faults))
    assert result.faults == {"kill": 3, "cut": 1}
    assert_same_bits(result, fit(sites, changes=CHANGES))


@pytest.mark.parametrize("limit", [13, 14, 25])
def test_a_run_resumes_around_a_change_with_the_same_bits(limit, sites, tmp_path):
    short = document(sites, changes=CHANGES, stop={"max_rounds": limit})
    stopped = proxmesh.run(short, backend="sim", out=tmp_path / "out")
    assert stopped.status == "max_rounds"
    assert "is still to come" in stopped.message
    assert len(stopped.details["changes"]) + len(stopped.details["changes_not_made"]) == 4
    whole = document(sites, changes=CHANGES)
    resumed = proxmesh.run(whole, backend="sim", out=tmp_path / "out", resume=True)
    assert_same_bits(resumed, proxmesh.run(whole, backend="sim"))


def test_a_change_that_held_a_run_open_is_listed_and_may_be_taken_back(sites, tmp_path):
    far, clean = [{"at_round": 500, "leave": "b"}], fit(sites)
    sections = {"stop": {"max_rounds": clean.rounds + 40}, "recovery": {"checkpoint_seconds": 0}}
    held = proxmesh.run(document(sites, changes=far, **sections), backend="sim", out=tmp_path / "o")
    assert (held.status, held.details["changes"]) == ("max_rounds", far)
    assert [*change_lines(held.details)] == ["not made: agent 'b' leaves (the run ended first)"]
    resumed = proxmesh.run(document(sites), backend="sim", out=tmp_path / "o", resume=True)
    assert_same_bits(resumed, clean)


@pytest.mark.parametrize("at_round", [0, 10, 15, 20])
def test_a_loss_is_repeated_with_its_fault_still_in_the_run_file(at_round, sites):
    sections = {
        "faults": [{"kind": "kill", "target": "b", "at_round": at_round}],
        "recovery": {"on_loss": "continue", "loss_timeout": 0.5, "checkpoint_seconds": 0},
    }
    result = fit(sites, **sections)
    again = fit(sites, **sections, changes=result.details["changes"])
    assert_same_bits(again, result)
    assert again.details["changes"] == result.details["changes"]
    assert "changes_not_made" not in again.details


def test_a_resume_may_add_changes_and_may_not_undo_one(sites, tmp_path):
    def resume(changes):
        run = document(sites, changes=changes)
        return proxmesh.run(run, backend="sim", out=tmp_path / "out", resume=True)

    assert resume(CHANGES[:2]).status == "converged"
    with pytest.raises(InputError, match=r"lacks the change at round 20 \(agent 'b' leaves\)"):
        resume(CHANGES[:1])
    with pytest.raises(InputError, match="would come before the one that was made at round 20"):
        resume([*CHANGES[:2], {"at_round": 15, "link": ["a", "c"]}])
    assert_same_bits(resume(CHANGES), fit(sites, changes=CHANGES))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            {"unlink": [["a", "b"], ["c", "d"]]},
            r"split the graph into \['a', 'd'\] and \['b', 'c'\]",
        ),
        ({"join": "c", "links": ["a"]}, "the id 'c' belongs to a member"),
        (
            {"join": "other", "links": ["a"]},
            "'other' doesn't fit .* lacks 'dose' and it also has 'mg'",
        ),
        ({"join": "f", "links": ["a"]}, r"f\.csv"),
        ({"join": "e"}, "name the neighbours of agent 'e'"),
        ({"link": [["a", "b", "c"]]}, "a link is two agents"),
        ({"leaves": "a"}, "did you mean 'leave'"),
        ({}, "a change needs `join`"),
    ],
)
def test_a_planned_change_is_checked_before_the_run(change, cause, sites, tmp_path):
    (sites / "other.csv").write_text((sites / "e.csv").read_text().replace("dose", "mg"))
    run = document(sites, changes=[{"at_round": 500} | change])
    with pytest.raises(InputError, match=cause):
        proxmesh.run(run, backend="sim", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match=cause):
        examine(parse(run, tmp_path))


def bowl(dim=2):
    return objectives.Quadratic(np.ones(dim))


def block(relation):
    return CoupledBlock(bowl(), np.eye(2), [1, 1], relation)


@pytest.mark.parametrize(
    ("member", "newcomer", "beta", "cause"),
    [
        (bowl(), bowl(3), "auto", "agent 'new' has a consensus problem of dimension 3"),
        (bowl(1), Quartic(1.0), "theory", "agent 'new' has none"),
        (block("=="), block("<="), "auto", "'0' and 'new' give different relations"),
    ],
)
def test_an_unfit_objective_is_refused_before_the_first_round(member, newcomer, beta, cause):
    seen, changes = [], [{"at_round": 500, "join": "new", "links": [0]}]
    options = {"backend": "sim", "beta": beta, "changes": changes, "callback": seen.append}
    with pytest.raises(InputError, match=cause):
        proxmesh.solve([member, member, newcomer], nx.path_graph(2), **options)
    assert not seen


def test_one_dealt_table_has_no_rows_for_a_newcomer(sites):
    run = document(sites, changes=CHANGES)
    run["problem"]["data"] = str(sites / "a.csv")
    with pytest.raises(InputError, match=r"agent 'e' cannot join.*\{agent\}"):
        proxmesh.run(run, backend="sim")


def test_a_resume_is_refused_a_change_that_a_loss_has_ruled_out(sites, tmp_path):
    faults = [{"kind": "kill", "target": "b", "at_round": 5}]
    run = document(sites, faults=faults, recovery={"on_loss": "continue", "loss_timeout": 0.5})
    assert proxmesh.run(run, backend="sim", out=tmp_path / "out").lost == ("b",)
    run["changes"] = [{"at_round": 90, "link": ["b", "d"]}]
    with pytest.raises(InputError, match="cannot be made now: agent 'b' is no longer a member"):
        proxmesh.run(run, backend="sim", out=tmp_path / "out", resume=True)


def test_an_increasing_penalty_keeps_its_schedule_through_a_change():
    given, beta = (
        [objectives.Quadratic(np.full(1, at)) for at in range(3)],
        {"start": 1, "increment": 1},
    )
    options = {"backend": "sim", "beta": beta, "max_rounds": 20, "tolerance": 0}
    result = proxmesh.solve(
        given, nx.path_graph(3), changes=[{"at_round": 7, "leave": 0}], **options
    )
    np.testing.assert_allclose(result.history["beta"], 1 + np.sqrt(np.arange(20)))


def test_check_lists_the_changes(sites):
    text = as_text(examine(parse(document(sites, changes=CHANGES), sites)))
    assert "after round 13, agent 'e' joins beside 'a', 'c'" in text
    assert "4 agents, 4 edges" in text


def test_a_planned_change_that_a_loss_has_spoilt_is_named(sites):
    changes = [{"at_round": 60, "join": "e", "links": ["a", "b"]}, {"at_round": 80, "leave": "b"}]
    faults = [{"kind": "kill", "target": "b", "at_round": 15}]
    recovery = {"on_loss": "continue", "loss_timeout": 0.5, "checkpoint_seconds": 0}
    result = fit(sites, changes=changes, faults=faults, recovery=recovery)
    (unmade,) = result.details["changes_not_made"]
    assert unmade == {"change": changes[0], "reason": "agent 'b' is no longer a member then"}
    # Unlike the loss itself, the leave pools the survivors' rows anew.
    assert_same_model(result, fit(sites, ["cd", "da"]))
    assert_same_bits(fit(sites, changes=result.details["changes"]), result)
