"""Faults from outside the product: signals to real processes."""

import json
import os
import signal
import socket
from contextlib import contextmanager

import psutil
import pytest

import proxmesh
from tests.support import PATIENCE, assert_same_bits, is_gone, started, wait_for, write_run

RUN = {
    "topology": "ring:4",
    "problem": {"kind": "logistic", "data": "sklearn:breast_cancer"},
    "algorithm": {"name": "prox-gpda-ip", "beta": {"start": 0.5, "increment": 0.01}},
    "stop": {"tolerance": 0, "max_rounds": 300},
    "recovery": {"checkpoint_seconds": 0.1},
}
PACED = RUN | {"clock": {"pace": 0.01}}


@pytest.fixture(scope="module")
def clean():
    return proxmesh.run(RUN, backend="sim")


def under_way(out, index=0):
    """The run's process ids, once it has a checkpoint."""
    wait_for(lambda: any(out.glob(f"state/agents/{index}/*.checkpoint")), "a checkpoint")
    return json.loads((out / "state" / "pids.json").read_text())


def assert_nothing_is_left(family, ports):
    wait_for(lambda: all(map(is_gone, family)), "every process to end")
    for port in ports:
        socket.create_server(("127.0.0.1", port)).close()


def listening_ports(family):
    connections = [each for process in family for each in process.net_connections()]
    return {each.laddr.port for each in connections if each.status == psutil.CONN_LISTEN}


@contextmanager
def endless_run(out):
    """The command, its processes and their ports, once it is under way."""
    path = write_run(out.parent, **PACED)
    with started("run", path, "--out", out, "--set", "stop.max_rounds=100000") as run:
        under_way(out)
        family = run.family()
        yield run, family, listening_ports(family)


@pytest.mark.parametrize("victim", ["agent", "coordinator"])
@pytest.mark.slow
def test_sigkill(victim, clean, tmp_path):
    out = tmp_path / "out"
    with started("run", write_run(tmp_path, **PACED), "--out", out) as run:
        pids = under_way(out)
        os.kill(pids["agents"]["2"] if victim == "agent" else pids["coordinator"], signal.SIGKILL)
        assert run.wait(PATIENCE) == 0
    result = proxmesh.Result.load(out)
    assert_same_bits(result, clean)
    assert result.restarts == 1


@pytest.mark.slow
def test_sigstop_for_longer_than_a_link_lasts(clean, tmp_path):
    out = tmp_path / "out"
    with started("run", write_run(tmp_path, **PACED), "--out", out) as run:
        agent = psutil.Process(under_way(out)["agents"]["1"])
        agent.suspend()
        wait_for(
            lambda: (
                any(each.status == psutil.CONN_CLOSE_WAIT for each in agent.net_connections())
                or len(agent.net_connections()) < 4
            ),
            "the neighbours to give up on their links",
        )
        agent.resume()
        assert run.wait(PATIENCE) == 0
    result = proxmesh.Result.load(out)
    assert_same_bits(result, clean)
    assert result.restarts == 0


def test_resume_after_everything_died(clean, tmp_path):
    out = tmp_path / "out"
    with started("run", write_run(tmp_path, **PACED), "--out", out) as run:
        under_way(out)
        run.kill_all()
    assert_same_bits(proxmesh.run(RUN, out=out, resume=True), clean)


@pytest.mark.parametrize(
    ("number", "to_all"),
    [(signal.SIGINT, True), (signal.SIGTERM, False), (signal.SIGTERM, True)],
    ids=["ctrl-c", "sigterm", "sigterm to all"],
)
@pytest.mark.slow
def test_a_stop_signal_writes_what_was_reached(number, to_all, clean, tmp_path):
    out = tmp_path / "out"
    with endless_run(out) as (run, family, ports):
        for process in family if to_all else family[:1]:
            process.send_signal(number)
        assert run.wait(PATIENCE) == 130
        assert all(map(is_gone, family))
        assert "Traceback" not in run.output
    assert len(ports) == 5
    assert_nothing_is_left(family, ports)
    result = proxmesh.Result.load(out)
    assert (result.status, result.x.shape) == ("interrupted", (4, 31))
    so_far = proxmesh.run(RUN | {"stop": {"max_rounds": result.rounds}}, backend="sim")
    assert result.x.tobytes() == so_far.x.tobytes()
    assert_same_bits(proxmesh.run(RUN, backend="sim", out=out, resume=True), clean)


@pytest.mark.parametrize("depth", [0, 1], ids=["command", "supervisor"])
@pytest.mark.slow
def test_no_orphan_outlives_a_killed_parent(depth, tmp_path):
    out = tmp_path / "out"
    with endless_run(out) as (run, family, ports):
        family[depth].kill()
        run.wait(PATIENCE)
        assert_nothing_is_left(family, ports)


@pytest.mark.slow
def test_a_stop_while_large_frames_flow_to_a_stalled_reader(tmp_path):
    out = tmp_path / "out"
    big = PACED | {"problem": {"kind": "quadratic", "dim": 1_000_000}, "clock": {"lease": 2}}
    with started("run", write_run(tmp_path, **big | {"topology": "ring:3"}), "--out", out) as run:
        os.kill(under_way(out)["agents"]["1"], signal.SIGSTOP)
        family = run.family()
        run.terminate()
        assert run.wait(PATIENCE) == 130
        assert all(map(is_gone, family))
    assert proxmesh.Result.load(out).status == "interrupted"


def test_a_second_run_cannot_write_into_a_running_one(tmp_path):
    out = tmp_path / "out"
    with endless_run(out), pytest.raises(proxmesh.InputError, match="another run is writing"):
        proxmesh.run(RUN, out=out)
