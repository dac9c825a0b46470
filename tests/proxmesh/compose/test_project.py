"""The files that `proxmesh compose` writes. test_docker.py runs them."""

import re
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from ruamel.yaml import YAML

from proxmesh.compose.project import write_project
from proxmesh.data.job import Job
from proxmesh.data.tables import read_table
from proxmesh.runfile import load
from proxpda.errors import InputError
from tests.support import ROOT, cli, write_run
from tests.system.deploy.runs import AWKWARD_IDS, write_cancer, write_factory


def written(folder, options=None, **sections):
    """The run, and the Compose file of the project in folder/project."""
    sections = {"topology": "ring:3", "problem": {"kind": "quadratic"}} | sections
    run = load(write_run(folder, **sections))
    write_project(run, folder / "project", **options or {})
    return run, YAML(typ="safe").load(folder / "project" / "docker-compose.yml")


def input_of(folder, service):
    (mount,) = (volume for volume in service["volumes"] if volume.startswith("./containers"))
    assert mount.endswith(":ro,z")
    return folder / "project" / mount.partition(":")[0]


def test_every_bind_mount_is_labelled_for_selinux(tmp_path):
    _, project = written(tmp_path)
    volumes = [volume for each in project["services"].values() for volume in each["volumes"]]
    options = [volume.split(":")[2:] for volume in volumes if volume.startswith(".")]
    assert sorted(options) == [["ro,z"]] * 4 + [["z"]]


def test_the_root_project_is_what_the_command_writes(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    done = cli("compose", ROOT / "demo" / "run.yaml", "--out", tmp_path, "--dashboard")
    assert done.returncode == 0, done.stderr
    names = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*") if path.is_file()}
    assert {"docker-compose.yml", "Dockerfile"} < names
    for name in names:
        cure = "run `proxmesh compose demo/run.yaml --out . --dashboard`"
        assert (ROOT / name).read_text() == (tmp_path / name).read_text(), cure


def test_each_container_sees_its_own_rows_only(tmp_path):
    data = write_cancer(tmp_path / "all.csv")
    problem = {"kind": "logistic", "data": data.name, "split": "shuffled"}
    run, compose = written(tmp_path, problem=problem)
    services = compose["services"]
    for agent, source in Job.of(run).sources.items():
        (shard,) = input_of(tmp_path, services[f"agent-{agent}"]).iterdir()
        np.testing.assert_array_equal(read_table(shard, run.problem).cells, source.table.cells)
    (seen,) = input_of(tmp_path, services["coordinator"]).iterdir()
    assert load(seen).problem.data is None
    context = tmp_path / "project" / services["coordinator"]["build"]["context"]
    assert not [*context.rglob("*.npz"), *context.rglob("*.csv")]


def test_the_coordinator_gets_the_same_run_without_the_users_files(tmp_path):
    (tmp_path / "net.gml").write_text(
        'graph [ node [ id 7 label "Oslo" Longitude 10.7 Latitude 59.9 ] node [ id 3 ] '
        "node [ id 5 ] node [ id 9 ] edge [ source 3 target 5 ] edge [ source 5 target 7 ] ]"
    )
    run, compose = written(
        tmp_path,
        topology={"file": "net.gml", "largest": True},
        problem={"kind": "least-squares", "data": write_cancer(tmp_path / "all.csv").name},
        algorithm={"name": "prox-gpda-ip", "beta": {"start": 1e-7, "increment": 0.1}},
        faults=[{"kind": "kill", "target": "3"}, {"kind": "drop", "rate": 0.1}],
        seed=4,
    )
    copy = load(input_of(tmp_path, compose["services"]["coordinator"]) / "run.yaml")
    ours, theirs = Job.of(run), Job.of(copy, with_data=False)
    assert theirs.config() == ours.config()
    assert theirs.topology.labels == {"7": "Oslo"}
    assert theirs.topology.positions == {"7": (10.7, 59.9)}
    assert "--allow-faults" in compose["services"]["agent-3"]["command"]


def test_awkward_ids_get_valid_services_and_stay_text(tmp_path):
    ids = [*AWKWARD_IDS, "coordinator", "x" * 99, "x" * 100, "new york--1", "a\u2028b ☃"]
    run, compose = written(tmp_path, topology=[[ids[0], other] for other in ids[1:]])
    services = compose["services"]
    assert len(services) == len(ids) + 1
    assert all(re.fullmatch("[a-z]([a-z0-9-]{0,61}[a-z0-9])?", name) for name in services)
    given = [word for each in services.values() for word in each["command"] if "--id=" in word]
    assert given == [f"--id={agent.replace('$', '$$')}" for agent in ids]
    assert load(input_of(tmp_path, services["coordinator"]) / "run.yaml").topology == run.topology
    if shutil.which("docker-compose"):
        config = ["docker-compose", "config", "--quiet"]
        checked = subprocess.run(config, cwd=tmp_path / "project", capture_output=True, text=True)
        assert (checked.returncode, checked.stderr) == (0, "")


def test_a_dense_graph_has_one_network_one_build_and_no_open_port(tmp_path):
    _, compose = written(tmp_path, topology="complete:40")
    assert not {"networks", "version", "name"} & compose.keys()
    services = compose["services"].values()
    assert sum("build" in each for each in services) == len({each["image"] for each in services})
    assert not any("ports" in each or "--allow-faults" in each["command"] for each in services)
    assert all(each["init"] and each["healthcheck"] for each in services)


def test_projects_in_like_named_folders_get_their_own_name_and_keep_their_settings(tmp_path):
    names = set()
    for folder in (tmp_path / "one", tmp_path / "two"):
        folder.mkdir()
        _, compose = written(folder, {"dashboard": True})
        assert compose["services"]["coordinator"]["ports"][0].startswith("127.0.0.1:")
        names.add((settings := folder / "project" / ".env").read_text().splitlines()[0])
    assert len(names) == 2
    settings.write_text("COMPOSE_PROJECT_NAME=mine\n")
    written(folder)
    assert settings.read_text() == "COMPOSE_PROJECT_NAME=mine\n"


def test_a_factory_brings_its_modules_files_and_libraries(tmp_path):
    problem = write_factory(tmp_path, {agent: [1, 2] for agent in "012"})
    options = {"include": ["centres/{agent}.txt"], "require": ["autograd>=1.7"]}
    _, plain = written(tmp_path, problem=problem)
    _, compose = written(tmp_path, options, problem=problem)
    seen = input_of(tmp_path, compose["services"]["agent-1"])
    files = {str(path.relative_to(seen)) for path in seen.rglob("*.*")}
    assert files == {"model.py", "shapes.py", "centres/1.txt"}
    pyproject = tomllib.loads((tmp_path / "project/containers/image/pyproject.toml").read_text())
    assert "autograd>=1.7" in pyproject["project"]["dependencies"]
    assert compose["x-party"]["image"] != plain["x-party"]["image"]
    with pytest.raises(InputError, match="beneath the factory's folder"):
        written(tmp_path, {"include": ["../other.txt"]}, problem=problem)


def test_writing_again_drops_old_shards_and_keeps_results(tmp_path):
    written(tmp_path)
    (kept := tmp_path / "project" / "results" / "result.json").touch()
    written(tmp_path, topology="path:2")
    assert kept.exists()
    assert not (tmp_path / "project" / "containers" / "agent-2").exists()


@pytest.mark.parametrize("name", ["docker-compose.yml", "containers/notes.txt"])
def test_other_peoples_files_are_left_alone(name, tmp_path):
    (theirs := tmp_path / "project" / name).parent.mkdir(parents=True)
    theirs.write_text("mine")
    with pytest.raises(InputError, match="was not written by `proxmesh compose`"):
        written(tmp_path)
    assert theirs.read_text() == "mine"
