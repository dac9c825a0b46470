"""The sweep of random fault schedules."""

from collections import Counter
from typing import get_args

import networkx as nx
import numpy as np
import pytest
from typer.testing import CliRunner

from node_service.exchange import Exchange
from proxmesh.api import job_for
from proxmesh.chaos.schedule import Moment
from proxmesh.chaos.sweep import Sweep
from proxmesh.cli import app
from proxpda.methods import Method
from proxpda.steps.factorization import FactorShard
from tests.faults.jobs import wavy
from tests.support import cli, write_run

GRAPHS = [
    nx.cycle_graph(4),
    nx.path_graph(3),
    nx.star_graph(3),
    nx.complete_graph(3),
    nx.lollipop_graph(3, 2),
]
KINDS = {"drop", "duplicate", "corrupt", "reorder", "delay", "cut", "pause", "kill"}


def blocks(count):
    generator = np.random.default_rng(1)
    made = [wavy(count, dim=2 + index % 2)[index] for index in range(count)]
    for block in made:
        block.matrix, block.target = generator.normal(size=(2, block.dim)), generator.normal(size=2)
    return made


def shards(count):
    columns = np.random.default_rng(2).random((count, 4, 3))
    return [FactorShard(own, rank=2, l1=0.01, nonnegative=True) for own in columns]


def underrated(count):
    """With L far too small, β starts too low and the run has to go back."""
    made = wavy(count)
    for objective in made:
        objective.lipschitz = 0.03
    return made


#: The last has a tolerance that it meets, so that the stop is disturbed too.
CASES = [
    *((wavy, {"method": method.value}) for method in Method),
    (blocks, {}),
    (shards, {}),
    (underrated, {"method": "prox-gpda", "max_rounds": 70}),
    (wavy, {"method": "prox-gpda", "lease": 1, "max_rounds": 15}),
    (wavy, {"tolerance": 1e-2}),
]


def sweep_of(case, graph):
    make, options = case
    options = {"lease": 4, "max_rounds": 30, "tolerance": 0} | options
    return Sweep(job_for(make(len(graph)), graph, options))


def run_trials(pairs, each):
    struck = Counter()
    for number, (case, graph) in enumerate(pairs):
        sweep = sweep_of(case, graph)
        assert sweep.clean.success, sweep.clean.message
        for seed in range(number * each, (number + 1) * each):
            trial = sweep.trial(seed)
            assert trial.difference is None, (seed, case, trial.schedule)
            struck += trial.struck
    assert struck.keys() == KINDS | set(get_args(Moment))


def test_a_quick_share_of_the_sweep():
    run_trials([(case, GRAPHS[number % len(GRAPHS)]) for number, case in enumerate(CASES)], 6)


@pytest.mark.sweep
@pytest.mark.timeout(900)
def test_a_thousand_schedules():
    run_trials([(case, graph) for case in CASES for graph in GRAPHS], 20)


def test_a_seed_replays_exactly():
    sweep = sweep_of(CASES[1], GRAPHS[0])
    for seed in range(3):
        assert sweep.trial(seed) == sweep.trial(seed)


def test_the_sweep_catches_a_dual_step_applied_twice(monkeypatch, tmp_path):
    receive = Exchange.receive

    def forget_that_it_is_a_duplicate(exchange, sender, data):
        seen = exchange.__dict__.setdefault("seen", set())
        box = exchange._inbox.get(exchange.sent, {})
        if data in seen and sender in box and exchange._control is not None:
            payloads = [box[sender]] * len(exchange.neighbours)
            exchange._state, _ = exchange.step.absorb(exchange._state, payloads, exchange._control)
        seen.add(data)
        return receive(exchange, sender, data)

    monkeypatch.setattr(Exchange, "receive", forget_that_it_is_a_duplicate)
    monkeypatch.setattr("proxmesh.logs.Display.apply", lambda display: None)
    monkeypatch.setattr("logging.Logger.setLevel", lambda logger, level: None)
    path = small_run(tmp_path)
    swept = CliRunner().invoke(app, ["chaos", str(path), "--seeds", "8"])
    assert swept.exit_code == 5
    command = swept.output.partition("replay it with: proxmesh ")[2].splitlines()[0]
    replayed = CliRunner().invoke(app, command)
    assert replayed.exit_code == 5
    assert f"seed {command.split()[-1]}: " in replayed.output


def small_run(folder):
    return write_run(
        folder,
        topology="ring:3",
        problem={"kind": "quadratic", "dim": 2},
        algorithm={"name": "prox-gpda", "beta": 1},
        stop={"max_rounds": 30, "tolerance": 0},
    )


def test_the_command(tmp_path):
    done = cli("chaos", small_run(tmp_path), "--seeds", 8)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "8 of 8 schedules ended with the bits of the clean run" in done.stdout
