"""`--backend ray` on a cluster of two nodes that share no files."""

import importlib.util
import re
import signal
import sys
from pathlib import Path

import psutil
import pytest

import proxmesh
from proxmesh import Result
from tests.namesakes import write_namesakes, write_program
from tests.support import (
    assert_same_bits,
    events,
    in_background,
    is_gone,
    started,
    wait_for,
    write_run,
)
from tests.system.changes.sites import CHANGES, document, fit, write_sites
from tests.system.deploy.ray_cluster import ray_cluster
from tests.system.deploy.runs import SHAPES, hold, paced, write_cancer
from tests.system.deploy.site import assert_ends

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="Ray is not installed"),
]

MODEL = """
import numpy as np
from shapes import Bowl

def make(agent):
    return Bowl(np.array([agent.index, 1.0, -agent.index**2]))
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ray_cluster(private=tmp_path_factory.getbasetemp()) as made:
        yield made


def launch(site, cluster, *more):
    words = "run", "run.yaml", "--backend=ray", "--out=out", *more
    return site.start(*words, on=cluster.head, **cluster.env)


def stopped_actor(cluster):
    actors = [*cluster.actors(0), *cluster.actors(1)]
    return next((actor for actor in actors if actor.status() == psutil.STATUS_STOPPED), None)


def assert_nothing_is_left(cluster):
    wait_for(lambda: not cluster.actors(0) and not cluster.actors(1), "the actors to end")
    assert not cluster.scratch()


def test_members_change_with_the_simulators_bits(cluster, site):
    run = write_run(site.folder, **document(write_sites(site.folder / "sites"), changes=CHANGES))
    assert_ends(launch(site, cluster), 0, "agent 'b' leaves")
    assert_same_bits(Result.load(site.out), proxmesh.run(run, backend="sim"))
    assert_nothing_is_left(cluster)


def test_an_operator_changes_and_stops_a_run_from_another_node(cluster, site):
    sites, far = write_sites(site.folder / "sites"), [{"at_round": 9_000, "leave": "a"}]
    write_run(site.folder, **document(sites, changes=far, clock={"pace": 0.03}))
    running = launch(site, cluster)
    url = wait_for(lambda: re.search(r"status: (\S+)\s", running.output))[1]
    for words in (("--join=e", "--links=a,c"), ("--leave=b",)):
        assert_ends(site.start("change", url, *words, on=cluster.other), 0, r"after round \d+")
    wait_for(lambda: sum(e["kind"] == "start" for e in events(site.out)) == 3, "b to leave")
    assert_ends(site.start("stop", url, on=cluster.other), 0)
    assert_ends(running, 130, "interrupted")
    assert_nothing_is_left(cluster)
    again = "--resume", "--set=changes=[]", "--set=clock.pace=0"
    assert_ends(launch(site, cluster, *again), 0, "converged")
    result = Result.load(site.out)
    assert result.agents == tuple("acde")
    assert_same_bits(result, fit(sites, changes=result.details["changes"]))
    assert_nothing_is_left(cluster)


def test_seven_agents_on_two_cores_give_the_simulators_bits(cluster, site):
    problem = {"kind": "logistic", "data": write_cancer(site.folder / "cancer.csv").name}
    run = write_run(site.folder, topology="ring:7", problem=problem)
    write_namesakes(site.folder)
    assert_ends(launch(site, cluster), 0, "(?s)2 Ray actors on 2 nodes.*converged")
    assert_same_bits(Result.load(site.out), proxmesh.run(run, backend="sim"))
    assert_nothing_is_left(cluster)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM], ids=["kill", "term"])
def test_ended_actors_come_back_and_leave_the_same_bits(ending, cluster, site):
    (site.folder / "model.py").write_text(MODEL)
    (site.folder / "shapes.py").write_text(SHAPES)
    run = write_run(
        site.folder,
        topology="ring:5",
        problem={"kind": "custom", "factory": "model.py:make"},
        recovery={"checkpoint_seconds": 0.01, "loss_timeout": 200},
        faults=[hold("4", at_round=40)],
        **paced(80, 0),
    )
    running = launch(site, cluster)
    holder = wait_for(lambda: stopped_actor(cluster), "the pause")
    assert sorted(len(cluster.actors(node)) for node in (0, 1)) == [1, 2]
    # One on the node with the run's folder, and one on the node without it.
    victims = {*cluster.actors(0), *cluster.actors(1)} - {holder}
    for victim in victims:
        victim.send_signal(ending)
    wait_for(lambda: all(map(is_gone, victims)), "the actors to end")
    holder.resume()
    assert_ends(running, 0, "ran the 80 rounds")
    result = Result.load(site.out)
    assert_same_bits(result, proxmesh.run(run, backend="sim", overrides=["faults=[]"]))
    assert (result.restarts, result.lost) == (4, ())
    assert_nothing_is_left(cluster)


def test_minibatches_in_four_bits_give_the_simulators_bits(cluster, site):
    problem = {"kind": "logistic", "data": write_cancer(site.folder / "cancer.csv").name}
    algorithm = {"name": "stochastic-prox-pda", "bits": 4}
    stop = {"tolerance": 0, "max_rounds": 60}
    run = write_run(site.folder, topology="ring:4", problem=problem, algorithm=algorithm, stop=stop)
    assert_ends(launch(site, cluster), 0, "ran the 60 rounds")
    result = Result.load(site.out)
    assert_same_bits(result, proxmesh.run(run, backend="sim"))
    assert result.details["evaluation"]["train"]["accuracy"] > 0.9
    assert_nothing_is_left(cluster)


def test_a_program_among_namesakes_still_finds_its_own_module(cluster):
    folder = Path(cluster.env["TMPDIR"]) / "program"  # Both nodes see it.
    folder.mkdir()
    write_program(folder)
    command = *cluster.head.prefix, sys.executable, "main.py", "ray"
    with in_background(*command, env=cluster.env, cwd=folder) as running:
        assert_ends(running, 0)
        assert float(running.output.split()[-1]) == pytest.approx(2, abs=1e-4)


def test_a_stopped_run_is_resumed(cluster, site):
    run = write_run(site.folder, topology="ring:4", problem={"kind": "quadratic"}, **paced(40, 60))
    running = launch(site, cluster)
    site.wait_for_event("start")
    running.send_signal(signal.SIGTERM)
    assert_ends(running, 130, "interrupted")
    wait_for(lambda: not cluster.actors(0) and not cluster.actors(1), "the actors to end")
    assert_ends(launch(site, cluster, "--resume", "--set=clock.pace=0"), 0)
    clean = proxmesh.run(run, backend="sim", overrides=["clock.pace=0"])
    assert_same_bits(Result.load(site.out), clean)


@pytest.mark.parametrize(
    ("address", "cure"), [("", "ray start --head"), ("ray://127.0.0.1:1", "Ray Client")]
)
def test_without_a_cluster_of_its_own_it_says_what_to_do(address, cure, cluster, site):
    write_run(site.folder, topology="ring:4", problem={"kind": "quadratic"})
    nowhere = cluster.env | {"RAY_ADDRESS": address, "RAY_TMPDIR": str(site.folder)}
    # Ray also looks for a cluster among the machine's processes, so it is shown none.
    alone = (*cluster.head.prefix, "unshare", "--pid", "--fork", "--mount-proc")
    words = "run", "run.yaml", "--backend=ray"
    with started(*words, env=nowhere, cwd=site.folder, prefix=alone) as running:
        assert_ends(running, 2, cure)
