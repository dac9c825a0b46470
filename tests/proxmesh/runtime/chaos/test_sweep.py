"""The sweep of random fault schedules."""

import networkx as nx
import pytest
from typer.testing import CliRunner

from node_service.exchange import Exchange
from proxmesh.cli import app
from tests.proxmesh.runtime.chaos import sweep
from tests.support import cli, write_run


@pytest.mark.slow
def test_a_quick_share_of_the_sweep():
    assert sweep.run(sweep.QUICK).complaints() == []


@pytest.mark.sweep
@pytest.mark.timeout(1800)
def test_a_thousand_schedules():
    assert sweep.run(sweep.portion(1000)).complaints() == []


def test_a_sweep_fails_if_it_left_something_out():
    (complaint,) = sweep.run({"prox-gpda/path": range(2)}).complaints()
    for name in ("rollback", sweep.LARGE, sweep.LONG):
        assert name in complaint


def test_a_seed_replays_exactly():
    replayed = sweep.Case(sweep.quartics, nx.path_graph(3), sweep.ROLLING_BACK).sweep()
    for seed in range(2):
        assert replayed.trial(seed) == replayed.trial(seed)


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
    monkeypatch.setattr("proxmesh.runtime.logs.Display.apply", lambda display: None)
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
    assert "rollback" in done.stdout.partition("never struck, and so not tested: ")[2]
