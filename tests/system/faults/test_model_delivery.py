"""Every agent gets the same model, and the scores keep their bits, whoever dies meanwhile."""

import pytest

import proxmesh
from coordinator.actions import Tell
from node_service import actions as do
from protocol.messages import Collect, Evaluate
from proxmesh.data.job import Job
from proxmesh.data.problems import Source
from proxmesh.results.own import write_own_result
from proxmesh.runfile import parse
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.hosts import SimAgent
from proxmesh.runtime.sim.simulation import Simulation
from tests.proxmesh.results.survey import SITES, document, survey

#: Its rows are of six kinds, so its scores tie, and the AUC is counted a second time.
COARSE = {"features": ["ward", "smoker"]}


def simulate(folder, monkeypatch, on_message=lambda simulation, message: None, run=None, **problem):
    """The agents write their results, as those that people start do."""
    keys = document(survey(300), "logistic", run=run, holdout=0.2, standard_errors=True, **problem)
    job, act = Job.of(parse(keys, folder)), SimAgent.act

    def keeping(agent, action):
        if isinstance(action, do.Keep):
            write_own_result(folder / agent.machine.config.id, agent.machine.config.id, action)
        act(agent, action)

    with monkeypatch.context() as patched:
        patched.setattr(SimAgent, "act", keeping)
        simulation = Simulation(job, Recorder(job, None))
        simulation.on_action = lambda each: (
            isinstance(each, Tell) and on_message(simulation, each.message)
        )
        return simulation.run()


def figures(result):
    keys = ("evaluation", "roc", "coefficients", "standard_errors", "p_values", "warnings")
    return result.status, result.model, [result.details[key] for key in keys]


def models_at(folder, sites=SITES):
    return {(folder / site / "model.json").read_bytes() for site in sites}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("clean"), pytest.MonkeyPatch(), **COARSE)


@pytest.mark.parametrize("victim", ["centre", None])
@pytest.mark.parametrize(("kind", "skipped"), [(Collect, 0), (Evaluate, 0), (Evaluate, 1)])
def test_a_crash_while_the_model_is_under_way(tmp_path, monkeypatch, clean, victim, kind, skipped):
    seen = []

    def strike(simulation, message):
        if isinstance(message, kind):
            seen.append(message)
            if len(seen) == skipped + 1:
                simulation.crash(victim, 0.05)

    result = simulate(tmp_path, monkeypatch, strike, **COARSE)
    assert result.restarts == 1
    assert figures(result) == figures(clean)
    assert models_at(tmp_path) == {clean.model.file.text()}


def test_an_agent_that_dies_after_its_answer_still_gets_the_model(tmp_path, monkeypatch, clean):
    def strike(simulation, message):
        if isinstance(message, Collect) and message.epoch == 1:
            world = simulation.world
            simulation.process("south").frozen_until = world.now + 1
            world.at(world.now + 0.5, None, simulation.crash, "north", 0.05)

    result = simulate(tmp_path, monkeypatch, strike, **COARSE)
    assert (result.restarts, figures(result)) == (1, figures(clean))
    assert models_at(tmp_path) == {clean.model.file.text()}


def test_an_interrupted_run_delivers_a_model_that_says_so(tmp_path, monkeypatch):
    def interrupt(simulation, message):
        if isinstance(message, Evaluate) and message.collect.finish.status == "converged":
            simulation.world.at(simulation.world.now, None, simulation.interrupt)

    result = simulate(tmp_path, monkeypatch, interrupt)
    assert (result.status, result.model.file.status) == ("interrupted", "interrupted")
    assert models_at(tmp_path) == {result.model.file.text()}


def test_after_a_change_the_model_is_that_of_the_final_members(tmp_path, monkeypatch):
    run = {"changes": [{"at_round": 10, "leave": "north"}]}
    result = simulate(tmp_path, monkeypatch, run=run)
    assert list(result.details["evaluation"]["agents"]) == ["centre", "south"]
    assert result.details["evaluation"]["train"]["rows"] == 192
    assert None not in result.details["standard_errors"].values()
    assert models_at(tmp_path, SITES[1:]) == {result.model.file.text()}


def test_an_agent_that_cannot_score_is_named_and_the_model_is_kept(tmp_path, monkeypatch):
    def failing(*_):
        raise MemoryError("too large")

    monkeypatch.setattr(Source, "evaluate", failing)
    result = simulate(tmp_path, monkeypatch)
    assert "agent 'north' failed to give any: MemoryError" in result.details["warnings"][0]
    assert "evaluation" not in result.details
    assert models_at(tmp_path) == {result.model.file.text()}


@pytest.mark.parametrize("backend", ["sim", "processes"])
def test_each_agent_of_a_local_run_writes_the_model(backend, tmp_path):
    keys = document(survey(300), "logistic")
    ids = ["north", "..", "a/" + "é" * 150]
    keys["problem"]["data"] = dict(zip(ids, keys["problem"]["data"].values(), strict=True))
    keys["topology"] = {"edges": [ids[:2], ids[1:]]}
    result = proxmesh.run(keys, backend=backend, out=tmp_path)
    copies = [path.read_bytes() for path in tmp_path.glob("agents/*/model.json")]
    assert copies == 3 * [(tmp_path / "model.json").read_bytes()]
    assert proxmesh.Model.load(tmp_path / "agents/north") == result.model
