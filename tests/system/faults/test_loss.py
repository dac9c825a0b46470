"""Faults that do not heal."""

import networkx as nx
import numpy as np
import pytest

from tests.support import assert_same_bits, events
from tests.system.faults.jobs import ring, wavy

FAIL = {"loss_timeout": 0.5, "checkpoint_seconds": 0}
CONTINUE = FAIL | {"on_loss": "continue"}
TO_THE_END = {"tolerance": None, "max_rounds": 5000}


def kill(target, at_round=25, **more):
    return {"kind": "kill", "target": target, "at_round": at_round, **more}


def assert_stationary_for_the_survivors(result, count):
    assert result.status == "converged", result.message
    survivors = [wavy(count)[int(agent)] for agent in result.agents]
    assert np.linalg.norm(sum(each.gradient(result.x_mean) for each in survivors)) < 1e-5
    assert np.ptp(result.x, axis=0).max() < 1e-5


@pytest.mark.parametrize("backend", ["sim", "processes"])
def test_fail_names_the_agent_and_leaves_the_run_resumable(backend, tmp_path):
    options = {"faults": [kill(2)], "recovery": FAIL, "out": tmp_path}
    failed = ring(backend, **options)
    assert (failed.status, failed.exit_status, failed.lost) == ("failed", 5, ("2",))
    assert "agent '2'" in failed.message
    assert failed.agents == ("0", "1", "3", "4")
    assert_same_bits(ring(backend, **options, resume=True), ring())


@pytest.mark.parametrize(
    "method", ["prox-pda", "prox-gpda", "in-prox-pda", "prox-pda-ip", "prox-gpda-ip"]
)
def test_survivors_solve_their_own_sum(method):
    result = ring(method=method, faults=[kill(2)], recovery=CONTINUE, **TO_THE_END)
    assert result.lost == ("2",)
    assert_stationary_for_the_survivors(result, 5)


def test_real_processes_continue_too():
    result = ring("processes", faults=[kill(0)], recovery=CONTINUE, **TO_THE_END)
    assert (result.lost, result.restarts) == (("0",), 0)
    assert_stationary_for_the_survivors(result, 5)


@pytest.mark.parametrize("tolerance", [None, 1e-14])
def test_losses_and_crashes_one_after_another_down_to_one_agent(tolerance):
    faults = [
        kill(0, 0),
        kill("coordinator", 10, restart_after=0),
        kill(1, 25),
        kill(3, 26, restart_after=0, wipe=True),
        kill(2, 28),
    ]
    options = TO_THE_END | {"tolerance": tolerance}
    result = ring(count=4, faults=faults, recovery=CONTINUE, **options)
    assert (result.lost, result.agents) == (("0", "1", "2"), ("3",))
    assert_stationary_for_the_survivors(result, 4)


def test_an_agent_that_returns_too_late_is_refused(tmp_path):
    pause = {"kind": "pause", "target": 2, "at_round": 25, "seconds": 5}
    result = ring(faults=[pause], recovery=CONTINUE, clock={"pace": 0.1}, out=tmp_path)
    assert (result.status, result.lost) == ("max_rounds", ("2",))
    assert "2" not in result.agents
    assert [event["agent"] for event in events(tmp_path) if event["kind"] == "lost"] == ["2"]


def test_a_split_names_its_parts():
    result = ring(graph=nx.path_graph(5), faults=[kill(2)], recovery=CONTINUE)
    assert result.status == "failed"
    assert "['0', '1'] and ['3', '4']" in result.message


@pytest.mark.parametrize(
    "fault", [{"kind": "cut", "at_round": 25}, {"kind": "drop", "rate": 1}], ids=["cut", "drop"]
)
def test_a_silent_edge_is_named_and_nobody_is_blamed(fault, tmp_path):
    failed = ring(faults=[fault | {"edges": [[3, 4]]}], recovery=CONTINUE, out=tmp_path)
    assert (failed.status, failed.lost) == ("failed", ())
    assert "the edge between '3' and '4'" in failed.message
    assert_same_bits(ring(out=tmp_path, resume=True), ring())


@pytest.mark.parametrize("backend", ["sim", "processes"])
@pytest.mark.slow
def test_a_coordinator_that_is_killed_for_good(backend, tmp_path):
    options = {"faults": [kill("coordinator")], "recovery": FAIL, "out": tmp_path}
    failed = ring(backend, **options)
    assert failed.status == "failed"
    assert "coordinator" in failed.message
    assert_same_bits(ring(backend, **options, resume=True), ring())
