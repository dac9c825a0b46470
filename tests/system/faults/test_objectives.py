"""Objectives that are slow, or broken."""

import json
import random
import re
import time

import networkx as nx
import numpy as np
import psutil
import pytest

import proxmesh
from tests.support import (
    PATIENCE,
    assert_same_bits,
    cli,
    coordinator_of,
    is_gone,
    started,
    wait_for,
    write_run,
)
from tests.system.faults.jobs import Wavy, ring, wavy

FIXED = {"method": "prox-gpda", "beta": 3.0, "tolerance": 0, "max_rounds": 100}


class Breaks(Wavy):
    """Goes wrong from its 40th gradient on."""

    calls = 0

    def __init__(self, centre, how):
        super().__init__(centre)
        self.how = how

    def gradient(self, x):
        self.calls += 1
        return super().gradient(x) if self.calls < 40 else self.how(x)


def with_agent_two(how, backend, **options):
    objectives = wavy(5)
    objectives[2] = Breaks(objectives[2].centre, how)
    return proxmesh.solve(objectives, nx.cycle_graph(5), backend=backend, **options)


@pytest.mark.parametrize("backend", ["sim", "processes"])
@pytest.mark.parametrize(
    ("how", "status", "cause"),
    [
        (lambda x: x * np.nan, "diverged", "NaN"),
        (lambda x: np.ones(7), "failed", "shape"),
        (lambda x: {}["oops"], "failed", "KeyError"),
    ],
    ids=["nan", "shape", "raises"],
)
def test_a_broken_objective_is_named_and_the_last_finite_state_kept(how, status, cause, backend):
    before = set(psutil.Process().children(recursive=True))
    result = with_agent_two(how, backend, **FIXED)
    assert result.status == status
    assert re.search("agent '?2", result.message)
    assert cause in result.message
    broke_in = int(re.search(r"round (\d+)", result.message)[1])
    assert broke_in - 10 <= result.rounds < broke_in < 41
    assert result.x.tobytes() == ring(**FIXED | {"max_rounds": result.rounds}).x.tobytes()
    assert set(psutil.Process().children(recursive=True)) <= before


def test_automatic_beta_gives_up_on_an_objective_that_stays_nan():
    result = with_agent_two(lambda x: x * np.nan, "sim", method="prox-gpda")
    assert result.status == "diverged"
    assert re.search("agent '?2", result.message)
    assert np.isfinite(result.x).all()


def test_a_beta_that_blows_up(tmp_path):
    problem = {"kind": "quadratic", "dim": 3}
    algorithm = {"name": "prox-gpda", "beta": 0.01}
    path = write_run(tmp_path, topology="ring:3", problem=problem, algorithm=algorithm)
    done = cli("run", path, "--out", tmp_path / "out")
    assert done.returncode == 4
    assert "Warning" not in done.stderr
    json.loads((tmp_path / "out" / "result.json").read_text(), parse_constant=pytest.fail)
    result = proxmesh.Result.load(tmp_path / "out")
    assert re.search(r"round \d+.*agent '?\d", result.message)
    assert result.x.shape == (3, 3)
    assert np.isfinite(result.x).all()


def test_a_failure_beyond_the_lease_that_passed_does_not_count():
    result = with_agent_two(lambda x: 1 / 0, "sim", **FIXED | {"tolerance": 1e6, "lease": 30})
    assert (result.status, result.rounds) == ("converged", 30)


class Dawdles(Wavy):
    def gradient(self, x):
        time.sleep(random.Random(x.tobytes()).choice([0, 0, 0, 0.02]))
        return super().gradient(x)


def test_a_randomly_slow_agent_changes_nothing():
    objectives = [Dawdles(each.centre) for each in wavy(5)]
    result = proxmesh.solve(objectives, nx.cycle_graph(5), recovery={"loss_timeout": 0.01}, **FIXED)
    assert_same_bits(result, ring(**FIXED))


STALLS = """
import pathlib, time
import numpy as np

GO = pathlib.Path(__file__).with_name("go")

class Stalls:
    dim, lipschitz, calls = 2, 1.0, 0

    def __init__(self, agent):
        self.agent = agent

    def value(self, x):
        return ((x - self.agent.index) ** 2).sum() / 2

    def gradient(self, x):
        self.calls += 1
        deadline = time.monotonic() + 150
        while self.agent.id == "1" and self.calls > 40 and not GO.exists():
            assert time.monotonic() < deadline
            time.sleep(0.1)
        return x - self.agent.index
"""


def stalling_run(folder):
    (folder / "stalls.py").write_text(STALLS)
    return write_run(
        folder,
        topology="ring:4",
        problem={"kind": "custom", "factory": "stalls.py:Stalls"},
        algorithm={"name": "prox-gpda", "beta": 1},
        stop={"tolerance": 0, "max_rounds": 60},
        recovery={"loss_timeout": 1},
        processes=2,
    )


def stalled_seconds(run):
    return max(map(int, re.findall(r"agent '1', (\d+) s into a step", run.output)), default=0)


@pytest.mark.slow
def test_a_gradient_of_a_minute_evicts_nobody_and_status_names_it(tmp_path):
    path = stalling_run(tmp_path)
    with started("run", path, "--out", tmp_path / "out") as run:
        wait_for(lambda: stalled_seconds(run) >= 60, "a minute in one step")
        status = json.loads(cli("status", coordinator_of(tmp_path / "out")[1], "--json").stdout)
        (tmp_path / "go").touch()
        assert run.wait(PATIENCE) == 0
    assert status["straggler"] == "1"
    assert_same_bits(proxmesh.Result.load(tmp_path / "out"), proxmesh.run(path, backend="sim"))


@pytest.mark.slow
def test_a_stop_in_the_middle_of_a_long_step_still_gets_every_agents_state(tmp_path):
    with started("run", stalling_run(tmp_path), "--out", tmp_path / "out") as run:
        wait_for(lambda: stalled_seconds(run), "the step to stall")
        family = run.family()
        run.terminate()
        assert run.wait(PATIENCE) == 130
        assert all(map(is_gone, family))
    result = proxmesh.Result.load(tmp_path / "out")
    assert (result.status, result.rounds, result.x.shape) == ("interrupted", 30, (4, 2))
