"""What the commands choose by themselves, and what they print."""

import json
import re
import shlex
import signal

import pytest
import typer
from typer.testing import CliRunner

import proxmesh
from proxmesh.cli import app
from proxmesh.data.job import Job
from proxmesh.results.folder import RunFolder
from proxmesh.results.summary import summary
from proxmesh.runfile import load
from proxmesh.runfile.document import read_yaml
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.simulation import Simulation
from proxpda.errors import InputError
from tests.proxmesh.web.dashboard.stage import RUN, fetch
from tests.support import PATIENCE, ROOT, cli, started, wait_for, write_run
from tests.system.deploy.runs import paced, write_uneven_shards

COMMANDS = typer.main.get_command(app).commands
NO_TOKEN = {"PROXMESH_TOKEN": ""}


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    """Runs a run file in the working folder, up to a round."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("proxmesh.runtime.logs.Display.apply", lambda _: None)
    write_run(tmp_path, **RUN)

    def run(rounds, *more):
        words = ["run", "run.yaml", "--backend=sim", f"--set=stop.max_rounds={rounds}", *more]
        assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0

    return run


def test_resume_takes_the_newest_run_of_this_file(simulate, tmp_path):
    simulate(10)
    simulate(20)
    older, newest = sorted((tmp_path / "runs").iterdir())
    simulate(10, "--out=runs/run-2-29990101-000000")  # Of a file named run-2.yaml.
    (tmp_path / "runs" / "run-29990101-000000").mkdir()  # Of a start that was refused.
    simulate(30, "--resume")
    assert [proxmesh.Result.load(path).rounds for path in (older, newest)] == [10, 30]
    assert proxmesh.Result.load(newest / "before-resume-1").rounds == 20
    assert len(list((tmp_path / "runs").iterdir())) == 4


def test_resume_never_begins_a_run_in_a_folder_of_its_own(simulate, tmp_path):
    with pytest.raises(InputError, match="no run to resume here"):
        simulate(20, "--resume")
    simulate(10, "--out=my results")
    with pytest.raises(InputError, match="say which run to resume: --out 'my results'"):
        simulate(20, "--resume")
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("down", [[], ["b"]])
def test_an_interrupted_run_says_whose_rows_it_lacks(down, tmp_path):
    write_uneven_shards(tmp_path)
    run = write_run(
        tmp_path,
        topology=[["a", "b"], ["b", "c"]],
        problem={"kind": "logistic", "label": "target", "data": "{agent}.csv"},
        faults=[{"kind": "kill", "target": agent, "at_round": 12} for agent in down],
        **paced(10_000, 0.1),
    )
    job, folder = Job.of(load(run)), RunFolder(tmp_path / "out")
    folder.state.mkdir(parents=True)
    simulation = Simulation(job, Recorder(job, folder))
    while simulation.world.now < 5:
        simulation.world.step()
    simulation.interrupt()
    simulation.run()
    result = proxmesh.Result.load(folder.path)
    assert (result.status, result.details.get("unanswered", [])) == ("interrupted", down)
    said, page = summary(result), (folder.path / "report.html").read_text()
    if down:
        assert "of 209 training rows classified correctly, leaving out the rows of 1 agent" in said
        assert "no final answer came from 'b'" in said
    else:
        assert "of 569 training rows classified correctly\n" in said
    assert ("is partial" in said) == ("is partial" in page) == bool(down)


@pytest.mark.parametrize("name", ["", *typer.main.get_command(app).commands])
def test_help_shows_no_value_beside_a_flag(name):
    words, env = [*name.split(), "--help"], {"COLUMNS": "200", "NO_COLOR": "1"}
    shown = CliRunner().invoke(app, words, env=env).output
    assert "--help" in shown
    assert "<bool" not in shown


@pytest.mark.parametrize("name", ["starter.yaml", "tables.md", "run-file.md"])
def test_the_hint_for_a_file_for_each_agent_can_be_pasted(name):
    (path,) = [*ROOT.glob(f"proxmesh/**/{name}"), *ROOT.glob(f"docs/**/{name}")]
    hints = re.findall(r'"?[\w/]*\{agent\}\.csv"?', path.read_text())
    assert hints
    for hint in hints:
        assert read_yaml(f"{{data: {hint}}}", "run.yaml")[0] == {"data": hint.strip('"')}


@pytest.mark.parametrize("text", ["data: {agent}.csv", "seed: 1\nproblem: {data: s/{agent}.csv}"])
def test_an_unquoted_agent_mark_is_explained(text):
    with pytest.raises(InputError, match=r"put a path with \{agent\} in quotes"):
        read_yaml(text, "run.yaml")


def test_run_prints_a_url_for_status(tmp_path):
    run_file = write_run(tmp_path, **RUN | paced(100_000, 0.05))
    with started("run", run_file, "--out", tmp_path / "out", env=NO_TOKEN) as run:
        url = wait_for(lambda: re.search(r"status: (\S+)\s", run.output))[1]
        wait_for(lambda: json.loads(fetch(url).text)["round"], "a round")
        assert cli("status", url).stdout.startswith("running: round ")
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 130


@pytest.mark.slow
def test_the_demo_has_a_dashboard(tmp_path):
    with started("demo", "--dashboard", cwd=tmp_path, env=NO_TOKEN) as demo:
        link = wait_for(lambda: re.search(r"dashboard: (\S+)\s", demo.output))[1]
        assert "<title>proxmesh" in fetch(link).text
        assert len(json.loads(fetch(link, "/status").text)["agents"]) == 6
        assert demo.wait(PATIENCE) == 0
        assert "The features that weigh most" in demo.output


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_an_example_that_parses(name):
    shown = CliRunner().invoke(app, [name, "--help"], env={"COLUMNS": "200", "NO_COLOR": "1"})
    assert "Example: proxmesh" in shown.output
    example = re.search(r"Example: (.*)", COMMANDS[name].help)[1]
    words = shlex.split(re.split(">|&&", example)[0])
    assert words[:2] == ["proxmesh", name]
    COMMANDS[name].make_context(name, words[2:])


def test_version():
    assert CliRunner().invoke(app, ["--version"]).output == f"proxmesh {proxmesh.__version__}\n"


@pytest.mark.parametrize(("typed", "offered"), [("sta", "status"), ("report --fi", "--figure")])
def test_shell_completion(typed, offered):
    asking = {"COMP_WORDS": f"proxmesh {typed}", "COMP_CWORD": str(len(typed.split()))}
    assert cli(env=asking | {"_PROXMESH_COMPLETE": "complete_bash"}).stdout.split() == [offered]
