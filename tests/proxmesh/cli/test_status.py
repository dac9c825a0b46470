"""/health, /status, /metrics, `proxmesh status` and JSON logs."""

import asyncio
import json
import re
import signal
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from protocol.address import Address
from protocol.faults.kinds import Delay, Slow
from protocol.security import COORDINATOR_PARTY, Credentials
from proxmesh.cli import app
from proxmesh.cli.status import Unanswered, describe_status, fetch_status
from proxmesh.security.certs import issue_all, party_folder
from proxmesh.security.credentials import read_credentials
from proxpda.errors import InputError
from tests.proxmesh.web.dashboard.stage import AWKWARD, AWKWARD_PATH, RUN, TOKEN, Stage, fetch, get
from tests.support import PATIENCE, cli, started, wait_for, write_run

SLOW_AGENT = """
import time
from pathlib import Path

HOLD = Path(__file__).with_name("hold")

class Slow:
    dim, lipschitz = 1, 1.0

    def __init__(self, agent):
        self.agent, self.calls = agent, 0

    def value(self, x):
        return float((x[0] - self.agent.index) ** 2 / 2)

    def gradient(self, x):
        self.calls += 1
        while self.agent.id == "2" and self.calls > 25 and HOLD.exists():
            time.sleep(0.05)
        return x - self.agent.index
"""


def samples(text):
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def test_metrics_tell_the_run(tmp_path):
    kill = {"kind": "kill", "target": "1", "at_round": 25, "restart_after": 5}
    stage = Stage(tmp_path, faults=[kill])
    async with stage.dashboard() as link:
        assert json.loads((await get(link, "/health")).text) == {"status": "ok"}
        before = samples((await get(link, "/metrics")).text)
        stage.reach(20).wait(1)
        during = samples((await get(link, "/metrics")).text)
        result = stage.simulation.run()
        after = samples((await get(link, "/metrics")).text)
    assert before["proxmesh_agents", "absent"] == 4
    assert ("proxmesh_gap",) not in before
    assert during["proxmesh_phase", "gathering"] == during["proxmesh_agents", "down"] == 1
    assert during["proxmesh_links", "down"] == during["proxmesh_links", "up"] == 2
    assert after["proxmesh_faults_total", "kill"] == after["proxmesh_restarts_total",] == 1
    assert after["proxmesh_round",] == result.rounds
    assert after["proxmesh_objective",] == result.objective


async def test_ids_stay_text_in_labels_and_on_the_terminal(tmp_path):
    stage = Stage(tmp_path, topology=AWKWARD_PATH)
    async with stage.dashboard() as link:
        told = samples((await get(link, "/metrics")).text)
        status = await asyncio.to_thread(fetch_status, link, Credentials())
    assert [key[1] for key in told if key[0] == "proxmesh_agent_lag_rounds"] == AWKWARD
    assert not any("forged" in key[0] for key in told)
    lines = describe_status(status).split("\n")
    assert len(lines) == 3
    assert all(line.isprintable() for line in lines)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"kind": "cut", "edges": [["1", "2"]], "seconds": 9}, "links down: '1'–'2'"),
        ({"kind": "pause", "target": "1", "seconds": 9}, "straggler: agent '1', silent for"),
        ({"kind": "kill", "target": "1", "restart_after": 9}, "down: '1'"),
    ],
    ids=["cut", "pause", "kill"],
)
def test_status_says_what_holds_the_run_up_and_only_while_it_does(fault, said, tmp_path):
    stage = Stage(tmp_path, faults=[fault | {"at_round": 25}]).reach(20).wait(4)
    assert said in describe_status(stage.status)
    assert said not in describe_status(stage.reach(50).status)


async def test_status_and_metrics_name_the_bottleneck_while_it_lasts(tmp_path):
    far = {"kind": "delay", "edges": [["1", "2"]], "ms": 99}
    stage = Stage(tmp_path, faults=[far], stop={"tolerance": 0, "max_rounds": 1000}).reach(50)
    async with stage.dashboard() as link:
        told = samples((await get(link, "/metrics")).text)
        said = describe_status(await asyncio.to_thread(fetch_status, link, Credentials()))
    assert told["proxmesh_bottleneck_share", "1", "latency", "2"] > 0.9
    assert told["proxmesh_seconds_left",] == pytest.approx(95, rel=0.1)
    assert told["proxmesh_link_waiting_seconds_total", "1", "2"] == pytest.approx(5, rel=0.1)
    assert 0 < told["proxmesh_link_sent_bytes_total", "1", "2"] < told["proxmesh_sent_bytes_total",]
    assert "bottleneck: the link '1'–'2' has a long delay" in said
    assert re.search(r"about 9\d s left", said)

    for fault in (Delay(**far | {"ms": 0}), Slow(kind="slow", target="3", ms=50)):
        stage.simulation.coordinator.perform(stage.machine.inject(fault))
    assert stage.reach(130).status.bottleneck["agent"] == "3"


def test_after_the_end_nobody_lags(tmp_path):
    stage = Stage(tmp_path, stop={"tolerance": 1e-6})
    result = stage.simulation.run()
    assert describe_status(stage.status).startswith(f"converged: round {result.rounds},")
    seen = {(agent.state, agent.round, agent.lag) for agent in stage.status.agents}
    assert seen == {("done", result.rounds, 0)}


def test_the_agents_of_a_failed_run_are_stopped_not_done(tmp_path):
    kill = {"kind": "kill", "target": "1", "at_round": 25}
    stage = Stage(tmp_path, faults=[kill], recovery={"loss_timeout": 2})
    stage.simulation.run()
    assert "4 agents: 3 stopped, 1 lost\n  lost: '1'" in describe_status(stage.status)


@pytest.mark.slow
def test_status_names_the_straggler_of_a_real_run(tmp_path):
    """By the dashboard's port, with JSON logs, which must be JSON in every process."""
    (tmp_path / "slow.py").write_text(SLOW_AGENT)
    (tmp_path / "hold").touch()
    problem = {"kind": "custom", "factory": "slow.py:Slow"}
    run_file = write_run(tmp_path, **RUN | {"problem": problem, "algorithm": "prox-gpda"})
    out = tmp_path / "out"
    with started("run", run_file, "--out", out, "--dashboard-stay", "--json-logs") as run:
        link = wait_for(lambda: re.search(r'"url": "(.*?)"', run.output))[1]

        def held_up():
            agents = fetch_status(link, Credentials()).agents
            states = [agent.state for agent in agents]
            return states == ["running", "running", "busy", "running"] and agents[2].busy > 2

        wait_for(held_up, "the long step")
        said = cli("status", link)
        assert said.returncode == 0
        assert re.search(r"straggler: agent '2', [\d.]+ s into a step", said.stdout)
        assert samples(fetch(link, "/metrics").text)["proxmesh_straggler", "2"] == 1
        (tmp_path / "hold").unlink()
        wait_for(lambda: "stays up" in run.output, "the end")
        assert "Ran 200 rounds" in fetch(link, "/report.html").text
        logged = [json.loads(line) for line in run.output.splitlines()]
        assert all({"time", "level", "logger", "message"} <= line.keys() for line in logged)
        assert "start" in [line.get("kind") for line in logged]
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 0


def test_the_coordinators_own_port_answers_without_a_dashboard(tmp_path):
    arguments = write_run(tmp_path, **RUN), "--listen", "127.0.0.1:0", "--out", tmp_path / "out"
    with started("coordinator", *arguments, env={"PROXMESH_TOKEN": TOKEN}) as run:
        url = wait_for(lambda: re.search(r"ws://\S+", run.output))[0]
        assert fetch(url, "/health").status == 200
        assert fetch(url, "/status").status == fetch(url, "/metrics").status == 401
        key = (tmp_path / "out" / "state" / "viewer-key").read_text().strip()
        metrics = fetch(url, "/metrics", Host="other.test", Authorization=f"Bearer {key}")
        assert samples(metrics.text)["proxmesh_agents", "absent"] == 4
        said = CliRunner().invoke(app, ["status", url, "--json"], env={"PROXMESH_TOKEN": TOKEN})
        assert json.loads(said.stdout)["phase"] == "gathering"


def test_status_speaks_tls_and_probes_need_not(tmp_path):
    issue_all(tmp_path, "0123", days=1, renew=False)
    own = party_folder(tmp_path, COORDINATOR_PARTY)
    arguments = write_run(tmp_path, **RUN), "--listen", "127.0.0.1:0", "--out", tmp_path / "out"
    with started("coordinator", *arguments, "--certs", own) as run:
        url = wait_for(lambda: re.search(r"wss://\S+", run.output))[0]
        credentials = read_credentials(None, tmp_path / "agent-0")
        assert "absent: '0', '1'" in describe_status(fetch_status(url, credentials))
        with pytest.raises(InputError, match="give --certs"):
            fetch_status(url, Credentials())
        assert fetch(url, "/health", Host="other.test").status == 200
        assert fetch(url, "/status").status == 401


async def test_status_shows_the_token_or_the_viewer_key(tmp_path, monkeypatch):
    stage = Stage(tmp_path)
    async with stage.dashboard() as direct:
        pass
    monkeypatch.setenv("PROXMESH_DASHBOARD_URL", direct)
    async with stage.dashboard() as link:
        for url, token in ((link, ""), (direct, TOKEN)):
            status = await asyncio.to_thread(fetch_status, url, Credentials(token=token))
            assert status.run == stage.machine.run
        with pytest.raises(InputError, match="viewer link"):
            await asyncio.to_thread(fetch_status, direct, Credentials(token="another"))


def test_status_keeps_a_proxys_path_and_knows_a_stranger():
    asked = []

    class Stranger(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Stranger) as stranger:
        threading.Thread(target=stranger.handle_request, daemon=True).start()
        with pytest.raises(Unanswered, match="is not a coordinator"):
            fetch_status(f"http://{Address.of(stranger.socket)}/mesh/?key=k", Credentials())
    assert asked == ["/mesh/status"]


def test_a_runs_folder_is_not_taken_for_a_host(tmp_path):
    with pytest.raises(InputError, match="is a run's folder; give the URL"):
        fetch_status(str(Stage(tmp_path).folder.path), Credentials())


def test_status_fails_where_nobody_listens():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        said = CliRunner().invoke(app, ["status", f"ws://{Address.of(deaf)}"])
    assert said.exit_code == 5
    assert "no coordinator answers" in said.output
