"""Compose projects on a real Docker Engine, against the simulator in the same image."""

import http.client
import os
import re
import secrets
import shutil
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from protocol.address import LOOPBACK, Address, SetupError, bind
from proxmesh import Model, Result
from proxmesh.results.folder import RunFolder
from tests.conftest import PUBLIC_DATA
from tests.support import ROOT, assert_same_bits, cli, events, wait_for, write_run
from tests.system.changes.sites import document, write_sites
from tests.system.deploy import engine
from tests.system.deploy.engine import docker, project
from tests.system.deploy.runs import ABILENE, AWKWARD_IDS, hold, paced, write_cancer, write_factory

pytestmark = [pytest.mark.docker, pytest.mark.timeout(2400)]

#: Where the tests run as root, the clone belongs to an ordinary user.
OWNER, GROUP = os.geteuid() or 1234, os.getegid() or 1234
RUN_SECONDS = 400


def spare_port():
    """One that the system does not hand out by itself, so it is still free after the build."""
    for port in range(17780, 17880):
        with suppress(SetupError), bind(Address(host=LOOPBACK, port=port)):
            return port
    pytest.fail("no port is free")


@pytest.fixture(scope="module", autouse=True)
def umask_027():
    """The clone and every project are closed to other users, such as a container's."""
    usual = os.umask(0o027)
    yield
    os.umask(usual)


@pytest.fixture(scope="module")
def base():
    if not engine.succeeds("docker", "info"):
        pytest.skip("there is no Docker Engine")
    return engine.base_image()


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    listed = engine.run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / name, folder / name)
    for path in (folder, *folder.rglob("*")):
        os.chown(path, OWNER, GROUP)
    assert not (folder / "containers/coordinator/run.yaml").stat().st_mode & 0o007
    return folder


@pytest.fixture(scope="module")
def demo(base, clone):
    """The first `up` in the clone. Its run is paced, so other tests go on meanwhile."""
    name = f"proxmesh-test:{secrets.token_hex(4)}"
    settings = {"PROXMESH_IMAGE": name, "PROXMESH_DASHBOARD_PORT": str(spare_port())}
    with project(clone, PROXMESH_BASE_IMAGE=base, **settings) as made:
        made.compose("up", "--detach")
        yield made
    # Its layers stay as a cache.
    docker("tag", name, "proxmesh-test:latest")
    docker("rmi", name)


@pytest.fixture
def image(demo):
    return demo.env["PROXMESH_IMAGE"]


def in_image(image, folder, *arguments):
    """Run the installed package, which has no checkout around it."""
    mount = f"--volume={folder}:{folder}", f"--workdir={folder}"
    docker("run", "--rm", "--network=none", f"--user={os.geteuid()}", *mount, image, *arguments)


def simulated(image, folder, run_file="run.yaml"):
    in_image(image, folder, "run", run_file, "--backend=sim", "--out=sim", "--set=faults=[]")
    return Result.load(folder / "sim")


def result_of(deployment, number=0):
    def written():
        return [run for run in deployment.runs()[number:] if (run / "result.json").exists()]

    return Result.load(wait_for(written, "a result", RUN_SECONDS)[0])


def wait_for_event(deployment, kind, times=1, number=0):
    def seen():
        runs = deployment.runs()[number:]
        return runs and sum(event["kind"] == kind for event in events(runs[0])) >= times

    wait_for(seen, f"the event {kind!r}", RUN_SECONDS)


def fetch(link):
    with closing(http.client.HTTPConnection(str(Address.parse(link)), timeout=30)) as connection:
        connection.request("GET", "/" + link.split("/", 3)[3])
        return connection.getresponse().status


def test_a_killed_coordinator_a_stop_and_a_resume_keep_one_run(image, tmp_path):
    problem = {"kind": "factorization", "data": write_cancer(tmp_path / "z.csv").name, "rank": 2}
    write_run(
        tmp_path,
        topology="path:2",
        problem=problem | {"standardize": True},
        clock={"lease": 5, "pace": 0.02},
        stop={"tolerance": 0, "max_rounds": 80},
        recovery={"checkpoint_seconds": 0.1, "loss_timeout": RUN_SECONDS},
        faults=[hold("1", at_round=50)],
    )
    assert cli("compose", tmp_path / "run.yaml", "--out", tmp_path / "project").returncode == 0
    with project(tmp_path / "project", PROXMESH_IMAGE=image) as pair:
        pair.compose("up", "--detach")
        coordinator = pair.containers()["coordinator"]["Id"]
        wait_for_event(pair, "pause")
        docker("kill", coordinator)
        docker("start", coordinator)
        wait_for_event(pair, "restart")
        docker("stop", coordinator)
        assert "PROXMESH_RESUME=1 docker-compose up" in engine.logs(coordinator)
        pair.compose("down")
        (folder,) = pair.runs()
        assert Result.load(folder).status == "interrupted"

        pair.compose("up", "--detach", PROXMESH_RESUME="1")
        pair.wait_until_all_exit()
        assert pair.runs() == [folder]
    result, clean = Result.load(folder), simulated(image, tmp_path)
    assert_same_bits(result, clean)
    assert result.arrays["codes"].tobytes() == clean.arrays["codes"].tobytes()


def test_a_warm_start_with_planned_changes_and_a_site_that_an_operator_adds(image, tmp_path):
    write_sites(tmp_path / "sites", "abcde")
    sections = document(Path("sites"), ["ab", "bc"], recovery={"join_timeout": RUN_SECONDS})
    write_run(tmp_path, **sections)
    earlier = simulated(image, tmp_path)
    planned = [{"at_round": 5, "join": "d", "links": ["a", "c"]}, {"at_round": 12, "leave": "b"}]
    stop = {"tolerance": 0, "max_rounds": 10_000}
    write_run(tmp_path, **sections, clock={"pace": 0.05}, changes=planned, stop=stop)
    words = "--out", tmp_path / "project", "--start", earlier.out
    assert cli("compose", tmp_path / "run.yaml", *words).returncode == 0
    (tmp_path / "sites").chmod(0o755)
    (tmp_path / "sites/e.csv").chmod(0o644)
    with project(tmp_path / "project", PROXMESH_IMAGE=image) as sites:
        sites.compose("up", "--detach")
        wait_for_event(sites, "start", times=3)
        token, hub = "--token-file=/meeting/token", "ws://coordinator:7700"
        own = "--user=10001", "--entrypoint=proxmesh", f"--volume={tmp_path / 'sites'}:/e:ro"
        agent = "agent", f"--coordinator={hub}", "--listen=0.0.0.0:7701", "--out=/state", token
        sites.compose("run", "--detach", *own, "coordinator", *agent, "--id=e", "--data=/e/e.csv")
        change = "proxmesh", "change", "ws://localhost:7700", token, "--join=e", "--links=a"
        sites.compose("exec", "-T", "coordinator", *change)
        wait_for_event(sites, "start", times=4)
        journal = RunFolder(sites.runs()[0]).journal_store()
        wait_for(lambda: (j := journal.read().journal).commits and "e" in j.members, "e's rounds")
        sites.compose("run", "--rm", "-T", *own, "coordinator", "stop", hub, token)
        result = result_of(sites)
    *made, joined = result.details["changes"]
    assert (made, joined["join"]) == (planned, "e")
    assert result.rounds > joined["at_round"]
    # An interrupted run does not wait long for its agents' answers.
    assert {*result.agents, *result.details.get("unanswered", ())} == set("acde")
    stop["max_rounds"] = result.rounds + 10
    write_run(tmp_path, **sections, changes=result.details["changes"], stop=stop)
    in_image(image, tmp_path, "run", "run.yaml", "--backend=sim", "--out=again", "--start=sim")
    gaps = Result.load(tmp_path / "again").history["gap"]
    assert gaps[: result.rounds].tobytes() == result.history["gap"].tobytes()


def test_bad_input_is_named_and_nothing_restarts(image, tmp_path):
    problem = write_factory(tmp_path, {"0": [1, 2], "1": [3, 4]})
    write_run(tmp_path, topology="path:2", problem=problem)
    # Without --include, the factory misses its files.
    assert cli("compose", tmp_path / "run.yaml", "--out", tmp_path / "project").returncode == 0
    with project(tmp_path / "project", PROXMESH_IMAGE=image) as pair:
        pair.compose("up", "--detach")
        coordinator = pair.containers()["coordinator"]["Id"]
        docker("wait", coordinator)
        assert "centres" in pair.compose("logs", "coordinator")
        assert pair.containers()["coordinator"]["State"]["Status"] == "exited"
        assert {each["RestartCount"] for each in pair.containers().values()} == {0}


def test_the_demo_in_a_fresh_clone(demo, image, clone):
    port = demo.env["PROXMESH_DASHBOARD_PORT"]
    clean, result = simulated(image, clone, "demo/run.yaml"), result_of(demo)
    assert (result.status, result.method) == ("converged", "prox-gpda-ip")
    assert np.all(np.diff(result.history["beta"]) > 0)
    assert_same_bits(result, clean)
    assert result.faults == {"cut": 1, "kill": 1}
    assert {path.stat().st_uid for path in (clone / "results").rglob("*")} == {OWNER}
    assert (clone / "results").stat().st_uid == OWNER

    # The dashboard stays, on loopback only, at the link that was printed.
    containers = demo.containers()
    coordinator = containers.pop("coordinator")
    assert len(containers) == len(result.agents)
    wait_for(lambda: "the dashboard stays up" in engine.logs(coordinator["Id"]), "the summary")
    logs = demo.compose("logs", "--no-color")
    amber = containers["agent-amber"]["Id"]
    assert docker("wait", amber).strip() == "0"
    docker("cp", f"{amber}:/state/model.json", clone / "model.json")
    assert Model.load(clone / "model.json") == result.model
    assert f"results in results/{demo.runs()[0].name}" in logs
    link = re.search(rf"http://127\.0\.0\.1:{port}/\S*", logs)[0]
    assert fetch(link) == 200
    assert fetch(link.partition("?")[0]) == 401
    published = coordinator["NetworkSettings"]["Ports"].values()
    assert [each["HostIp"] for bound in published for each in bound or ()] == ["127.0.0.1"]
    health = "inspect", "--format={{.State.Health.Status}}", coordinator["Id"]
    wait_for(lambda: docker(*health).strip() == "healthy", "the health check")

    processes = docker("top", coordinator["Id"], "-o", "pid,uid,args").splitlines()
    owners = {line.split()[1] for line in processes if "proxmesh coordinator" in line}
    assert owners == {str(OWNER)}
    token = docker("exec", coordinator["Id"], "cat", "/meeting/token")
    assert len(token) > 40
    assert token not in logs + str(coordinator) + str(containers) + str(processes)
    for path in clone.rglob("*"):
        assert not path.is_file() or token.encode() not in path.read_bytes()

    # A second `up` takes a new folder, though the first dashboard is still there.
    docker("wait", *(each["Id"] for each in containers.values()))
    demo.compose("up", "--detach")
    wait_for_event(demo, "start", number=1)
    agent = demo.containers()["agent-amber"]["Id"]
    processes = docker("top", agent, "-o", "pid,uid,args").splitlines()
    assert {line.split()[1] for line in processes if "proxmesh agent" in line} == {"10001"}
    health = "inspect", "--format={{.State.Health.Status}}", agent
    wait_for(lambda: docker(*health).strip() == "healthy", "an agent's health check")
    wait_for(lambda: (demo.runs()[1] / "state/coordinator/journal.1").exists(), "a checkpoint")
    demo.compose("stop")
    assert result_of(demo, 1).status == "interrupted"
    assert len(demo.runs()) == 2
    assert Result.load(demo.runs()[0]).status == "converged"


def test_abilene_through_docker_kill_and_network_disconnect(base, image, tmp_path):
    topology = {"edges": ABILENE}
    if (public := PUBLIC_DATA / "topologies" / "Abilene.gml").exists():
        topology = shutil.copyfile(public, tmp_path / public.name).name
    problem = {"kind": "logistic", "data": write_cancer(tmp_path / "cancer.csv").name}
    write_run(
        tmp_path,
        topology=topology,
        problem=problem,
        recovery={"loss_timeout": RUN_SECONDS, "join_timeout": RUN_SECONDS},
        faults=[hold("3", at_round=25)],
    )
    in_image(image, tmp_path, "compose", "run.yaml", "--out=project")
    built = f"{image}-abilene"
    settings = {"PROXMESH_BASE_IMAGE": base, "PROXMESH_IMAGE": built}
    try:
        with project(tmp_path / "project", named=True, **settings) as abilene:
            abilene.compose("up", "--detach")
            containers = abilene.containers()
            assert len(containers) == 12
            killed, cut_off = containers["agent-3"]["Id"], containers["agent-7"]
            (network,) = cut_off["NetworkSettings"]["Networks"]
            wait_for_event(abilene, "pause")
            docker("network", "disconnect", network, cut_off["Id"])
            docker("kill", killed)
            docker("start", killed)
            wait_for_event(abilene, "restart")
            assert docker("exec", killed, "ls", "/input").split() == ["shard.npz"]
            assert docker("exec", killed, "id", "-u").strip() != "0"
            wait_for(lambda: "lost the coordinator" in engine.logs(cut_off["Id"]))
            docker("network", "connect", network, cut_off["Id"])

            result = result_of(abilene)
            ended = abilene.wait_until_all_exit()
    finally:
        engine.succeeds("docker", "rmi", built)
    assert_same_bits(result, simulated(image, tmp_path))
    assert (result.status, result.restarts, result.lost) == ("converged", 1, ())
    assert {each["State"]["ExitCode"] for each in ended.values()} == {0}


def test_two_projects_side_by_side_with_injected_faults(image, tmp_path):
    healing, losing = tmp_path / "healing", tmp_path / "losing"
    healing.mkdir(), losing.mkdir()
    ids = AWKWARD_IDS[2:6]
    write_run(
        healing,
        topology={"edges": list(zip(ids, ids[1:] + ids[:1], strict=True))},
        problem=write_factory(healing, {agent: [at, -at, 1] for at, agent in enumerate(ids)}),
        faults=[
            {"kind": "corrupt", "rate": 0.05},
            {"kind": "kill", "target": ids[0], "at_round": 10, "restart_after": 1, "wipe": True},
            {"kind": "pause", "target": ids[1], "at_round": 20, "seconds": 1},
            {"kind": "cut", "edges": [ids[2:]], "at_round": 30, "seconds": 1},
            {"kind": "kill", "target": "coordinator", "at_round": 40, "restart_after": 1},
        ],
        recovery={"loss_timeout": RUN_SECONDS, "join_timeout": RUN_SECONDS},
        **paced(60, 0),
    )
    write_run(
        losing,
        topology="ring:3",
        problem={"kind": "quadratic"},
        stop={"tolerance": 1e-300, "max_rounds": 30},
        recovery={"on_loss": "continue", "loss_timeout": 25},
        faults=[{"kind": "kill", "target": "1", "at_round": 5}],
    )
    for folder, more in ((healing, ["--include=centres/{agent}.txt"]), (losing, [])):
        written = cli("compose", folder / "run.yaml", "--out", folder / "project", *more)
        assert written.returncode == 0, written.stderr
    with (
        project(healing / "project", named=True, PROXMESH_IMAGE=image) as one,
        project(losing / "project", named=True, PROXMESH_IMAGE=image) as other,
    ):
        one.compose("up", "--detach")
        other.compose("up", "--detach")
        clean, healed, lost = simulated(image, healing), result_of(one), result_of(other)
        ended = [each.wait_until_all_exit() for each in (one, other)]
        assert (len(one.runs()), len(other.runs())) == (1, 1)

    assert_same_bits(healed, clean)
    assert healed.faults.pop("corrupt") > 0
    assert (healed.faults, healed.restarts) == ({"kill": 2, "pause": 1, "cut": 1}, 2)
    assert (lost.status, lost.lost, lost.agents) == ("max_rounds", ("1",), ("0", "2"))
    # Only the killed came back; the one that was killed for good was then sent away.
    restarted = [{name: c["RestartCount"] for name, c in each.items()} for each in ended]
    assert {name for name, count in restarted[0].items() if count} == {"coordinator", "agent-help"}
    assert restarted[1] == {"coordinator": 0, "agent-0": 0, "agent-1": 1, "agent-2": 0}
