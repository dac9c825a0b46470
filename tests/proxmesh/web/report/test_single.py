"""What report.html says of a run."""

import errno
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import proxmesh
from proxmesh.results.events import Timeline, read_events
from proxmesh.runfile import load
from proxmesh.runtime import recorder
from proxmesh.web.report.markup import number
from proxmesh.web.report.run import Run
from proxmesh.web.report.settings import run_file_text
from proxmesh.web.report.single import report_page
from tests.proxmesh.web.report.reading import (
    MARKUP,
    QUADRATIC,
    Page,
    simulate,
    value_of,
    write_table,
)
from tests.support import PATIENCE, ROOT, assert_same_bits

KILL = {"kind": "kill", "target": "1", "at_round": 15}
LONG = {"tolerance": 0, "max_rounds": 40}


@pytest.mark.parametrize(
    ("sections", "headline", "said"),
    [
        ({}, "Converged in {} rounds on 3 agents.", "within the tolerance"),
        ({"topology": "path:1"}, "Converged in {} rounds on 1 agent.", "0 links"),
        ({"stop": LONG}, "Ran 40 rounds on 3 agents.", "Solution"),
        (
            {"stop": {"tolerance": 1e-30, "max_rounds": 10}},
            "Stopped at its limit of 10 rounds on 3 agents.",
            "Solution, not converged",
        ),
        (
            {"algorithm": {"name": "prox-gpda", "beta": 1e-3}, "clock": {"lease": 10}},
            "Diverged after 10 rounds on 3 agents.",
            "The result is that of round 0",
        ),
        (
            {"stop": LONG, "faults": [KILL], "recovery": {"loss_timeout": 2}},
            "Failed after {} rounds on 3 agents, with 1 fault injected.",
            "Lost agent '1'",
        ),
        (
            {
                "stop": LONG,
                "faults": [KILL],
                "recovery": {"loss_timeout": 2, "on_loss": "continue"},
            },
            "Ran 40 rounds on 3 agents, with 1 fault injected.",
            "no part of the result: '1'",
        ),
        (
            {"faults": [KILL | {"at_round": 0}], "recovery": {"loss_timeout": 2}},
            "Failed after 0 rounds on 3 agents, with 1 fault injected.",
            "agent '1'",
        ),
    ],
    ids=["converged", "alone", "as asked", "limit", "diverged", "failed", "survived", "stillborn"],
)
def test_every_ending_gets_its_sentence(sections, headline, said, tmp_path):
    result = simulate(tmp_path, **sections)
    page = Page(tmp_path)
    assert page.headline == headline.format(result.rounds)
    assert said in page.text
    assert "–" not in page.tiles.values()


def test_curves_topology_and_timeline_are_the_runs(tmp_path):
    result = simulate(tmp_path, stop=LONG, faults=[KILL | {"restart_after": 1}])
    page = Page(tmp_path)
    (curves,) = page.data["curves"]
    for name in ("gap", "consensus_error", "objective", "beta"):
        assert curves[name] == [list(range(1, 41)), result.history[name].tolist()]
    assert page.data["topology"]["edges"] == [[0, 1], [0, 2], [1, 2]]
    story = [event["kind"] for event in page.data["events"]]
    assert story == ["start", "kill", "disconnect", "restart", "recovery", "end"]
    assert value_of(page.tiles["Objective"]) == pytest.approx(result.objective, rel=1e-7)


def test_its_settings_repeat_the_run(tmp_path):
    ids = ["no", "010", "a: #b", MARKUP]
    result = simulate(
        tmp_path / "first",
        topology={"edges": [ids[at : at + 2] for at in range(3)]},
        algorithm={"name": "prox-gpda-ip", "beta": {"start": 1, "increment": 1e-5}},
        faults=[{"kind": "drop", "rate": 0.1, "agents": ["010"]}],
        stop=LONG,
        seed=7,
    )
    page = Page(tmp_path / "first")
    (tmp_path / "again.yaml").write_text(page.main.findtext(".//pre"))
    again = proxmesh.run(tmp_path / "again.yaml", backend="sim")
    assert_same_bits(again, result)
    assert again.details["settings"] == result.details["settings"]
    assert f"proxmesh {proxmesh.__version__}" in page.text
    assert f"numpy {np.__version__}" in page.text


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.yaml")), ids=lambda path: path.stem)
def test_the_settings_of_each_example_read_back_the_same(path, tmp_path):
    settings = load(path).document()
    (tmp_path / "again.yaml").write_text(run_file_text(settings))
    assert load(tmp_path / "again.yaml").document() == settings


def test_coefficients_are_in_the_files_units_and_ordered_by_weight(tmp_path):
    data = write_table(tmp_path / "t.csv", ["a", MARKUP, "c"], lambda x: x @ [1, -2, 3] + 5)
    simulate(tmp_path / "out", problem={"kind": "least-squares", "data": data}, stop={})
    page = Page(tmp_path / "out")
    names, _, values = zip(*page.rows("Coefficients"), strict=True)
    assert names == ("c", MARKUP, "a", "intercept")
    assert list(map(value_of, values)) == pytest.approx([3e-4, -2e-2, 1, 5], rel=1e-4)
    assert value_of(page.tiles["RMSE"]) < 1e-4
    assert page.html.count("<img") == 1  # The logo.


@pytest.mark.parametrize(("kind", "classes"), [("logistic", 2), ("multinomial", 3)])
def test_a_classifier_shows_its_accuracy_and_its_strongest_columns(kind, classes, tmp_path):
    names = [f"c{at}" for at in range(45)]
    data = write_table(tmp_path / "t.csv", names, lambda x: x[:, :classes].argmax(axis=1), 200)
    result = simulate(tmp_path / "out", problem={"kind": kind, "data": data}, stop=LONG)
    page = Page(tmp_path / "out")
    assert page.tiles["Accuracy"] == f"{result.details['accuracy']:.1%}"
    rows = page.rows("Coefficients")
    assert {row[0] for row in rows[:classes]} == set(names[:classes])
    assert len(rows[0]) == 2 + (2 if kind == "logistic" else classes)
    assert "5 more in result.json" in page.text


def test_a_dictionary_shows_its_atoms_the_longest_first(tmp_path):
    data = write_table(tmp_path / "t.csv", list("abcde"), lambda x: x[:, 0])
    problem = {"kind": "factorization", "data": data, "rank": 3}
    dictionary = simulate(tmp_path / "out", problem=problem, stop=LONG).x.mean(axis=0)
    atoms = Page(tmp_path / "out").data["atoms"]
    order = [int(atom["caption"].split()[0]) for atom in atoms]
    assert order == np.argsort(-np.linalg.norm(dictionary, axis=0)).tolist()
    for at, atom in zip(order, atoms, strict=True):
        own = dictionary[:, at]
        assert atom["entries"] == pytest.approx(own / abs(own).max(), abs=1e-3)


def test_a_coupled_problem_shows_its_blocks_binding_limits_and_prices(tmp_path):
    result = proxmesh.run(ROOT / "examples" / "dispatch.yaml", backend="sim", out=tmp_path)
    *agents, prices = [row for row in Page(tmp_path).rows("Solution") if row]
    for agent, block, _ in agents:
        shown = list(map(value_of, block.split(", ")))
        assert shown == pytest.approx(result.blocks[agent], rel=1e-4)
    assert agents[1][2] == "x[0] at its upper bound, x[1] at its lower bound"
    assert value_of(prices[2]) == pytest.approx(-result.arrays["multipliers"].mean(), rel=1e-5)


def test_a_page_does_not_grow_with_the_run(tmp_path):
    simulate(tmp_path)
    run, rounds = Run.load(tmp_path), 1_000_000
    noise = np.random.default_rng(0).random(rounds)
    history = dict.fromkeys(run.result.history, noise) | {"round": np.arange(1.0, rounds + 1)}
    arrays = {"x": np.tile(noise, (3, 1))}
    result = replace(run.result, rounds=rounds, history=history, arrays=arrays)
    flood = [{"time": 0, "kind": "drop", "round": 1, "text": "drop struck 3 frames"}] * 10_000
    timeline = Timeline([*run.timeline.entries, *flood])
    (tmp_path / "report.html").write_bytes(
        report_page(replace(run, result=result, timeline=timeline))
    )
    page = Page(tmp_path)
    assert len(page.html) < 400_000
    assert "999,960 more in solution.npz" in page.text
    assert "9,970 more in events.jsonl" in page.text
    assert page.data["events"][0]["kind"] == "start"


def test_writing_it_imports_no_plotting_library(tmp_path):
    script = (
        f"import sys, proxmesh; proxmesh.run({QUADRATIC}, backend='sim', out=sys.argv[1]);"
        "print(*{'matplotlib', 'IPython', 'uplot'} & set(sys.modules))"
    )
    said = subprocess.check_output([sys.executable, "-c", script, tmp_path], timeout=PATIENCE)
    assert said.split() == []
    assert Page(tmp_path).headline.startswith("Converged")


def test_a_report_that_cannot_be_made_costs_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "report_page", lambda run: 1 / 0)
    assert_same_bits(simulate(tmp_path), proxmesh.Result.load(tmp_path))
    assert not (tmp_path / "report.html").exists()


def test_on_a_full_disk_the_report_makes_room_for_the_result(tmp_path, monkeypatch):
    write = proxmesh.Result.write

    def if_there_is_room(result, out):
        if (out / "report.html").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        write(result, out)

    monkeypatch.setattr(proxmesh.Result, "write", if_there_is_room)
    assert_same_bits(simulate(tmp_path), proxmesh.Result.load(tmp_path))


def test_damaged_lines_of_the_event_log_are_passed_over(tmp_path):
    whole = {"time": 1.5, "kind": "cut", "round": 3, "text": "cut every link"}
    damaged = [b"[1]", b"\xff\x00", b'{"kind": "kill"}', b'{"time": 2, "ki']
    lines = [damaged[0], json.dumps(whole).encode(), *damaged[1:]]
    (tmp_path / "events.jsonl").write_bytes(b"\n".join(lines))
    assert list(read_events(tmp_path)) == [whole]


def test_the_log_goes_on_after_a_line_that_a_crash_cut_short(tmp_path):
    simulate(tmp_path, stop=LONG)
    with (tmp_path / "events.jsonl").open("a") as log:
        log.write('{"time": 2, "ki')
    longer = QUADRATIC | {"stop": LONG | {"max_rounds": 60}}
    proxmesh.run(longer, backend="sim", out=tmp_path, resume=True)
    logged = [event["kind"] for event in read_events(tmp_path)]
    assert logged == ["start", "end", "recovery", "end"]
    assert [event["kind"] for event in Page(tmp_path).data["events"]] == logged


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (0.0, "0"),
        (1234.5, "1230"),
        (-0.0012345, "−0.00123"),
        (8.94e-4, "8.94e−4"),
        (999_999.9, "1e6"),
        (1.797e308, "1.8e308"),
        (float("nan"), "–"),
        (None, "–"),
    ],
)
def test_numbers(value, written):
    assert number(value) == written
