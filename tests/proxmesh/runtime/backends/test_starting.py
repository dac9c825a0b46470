"""A local run's processes start in a crowded folder, from a busy caller, and without a fork."""

import json
import os
import re
import resource
import signal
import sys
from contextlib import ExitStack

import psutil
import pytest

import proxmesh
from proxmesh import InputError, Result
from proxmesh.runtime.backends.starting import START_METHOD_VARIABLE, start_method
from tests.namesakes import PROGRAM, write_namesakes, write_program
from tests.support import (
    PATIENCE,
    assert_same_bits,
    call,
    in_background,
    is_gone,
    started,
    wait_for,
    write_run,
)
from tests.system.deploy.runs import hold, paced, write_factory
from tests.system.deploy.site import assert_ends

PAIR = {"topology": "path:2", "problem": {"kind": "quadratic", "dim": 2}}


def test_a_command_among_namesakes_of_our_modules(tmp_path):
    write_namesakes(tmp_path)
    problem = write_factory(tmp_path, {"0": [1, 2], "1": [3, 4]})
    pause = {"kind": "pause", "target": "0", "at_round": 2, "seconds": 0.01}
    write_run(tmp_path, topology="path:2", problem=problem, faults=[pause])
    with started("run", "run.yaml", "--out=out", cwd=tmp_path) as running:
        assert_ends(running, 0, "converged")
    result = Result.load(tmp_path / "out")
    assert result.faults == {"pause": 1}
    assert result.x_mean == pytest.approx([2, 3], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "program"),
    [("fork", ["main.py"]), pytest.param("spawn", ["-c", PROGRAM], marks=pytest.mark.slow)],
    ids=["script", "prompt"],
)
def test_a_program_among_namesakes_still_finds_its_own_module(method, program, tmp_path):
    write_program(tmp_path)
    env = os.environ | {START_METHOD_VARIABLE: method}
    printed = call(sys.executable, *program, "processes", cwd=tmp_path, env=env)
    assert float(printed) == pytest.approx(2, abs=1e-4)


def test_a_program_that_imports_its_own_protocol_is_told_to_rename_it(tmp_path):
    (tmp_path / "protocol.py").touch()
    command = sys.executable, "-c", "import protocol; from proxmesh import solve"
    with in_background(*command, cwd=tmp_path) as running:
        assert running.wait(PATIENCE) == 1
        assert re.search(r"protocol\.py has the name of .* rename that file", running.output)


def test_a_caller_with_more_than_1024_open_files():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < 2048:
        pytest.skip("this machine allows too few open files")
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, hard))
        for _ in range(1100):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        result = proxmesh.run(PAIR)
    assert_same_bits(result, proxmesh.run(PAIR, backend="sim"))


def test_macos_spawns_unless_told_otherwise(monkeypatch):
    monkeypatch.delenv(START_METHOD_VARIABLE, raising=False)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert start_method() == "spawn"
    monkeypatch.setenv(START_METHOD_VARIABLE, "fork")
    assert start_method() == "fork"
    monkeypatch.setenv(START_METHOD_VARIABLE, "thread")
    with pytest.raises(InputError, match="set it to fork or spawn"):
        start_method()


@pytest.mark.slow
def test_spawned_processes_come_back_and_leave_the_same_bits(monkeypatch):
    kills = [
        {"kind": "kill", "target": target, "at_round": at, "restart_after": 0.1}
        for target, at in (("1", 10), ("coordinator", 20))
    ]
    run = PAIR | paced(40, 0) | {"recovery": {"loss_timeout": 100}}
    monkeypatch.setenv(START_METHOD_VARIABLE, "spawn")
    result = proxmesh.run(run | {"faults": kills})
    assert result.faults == {"kill": 2}
    assert_same_bits(result, proxmesh.run(run, backend="sim"))


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["command", "supervisor"])
def test_spawned_processes_are_no_forks_and_end_with_their_parent(victim, tmp_path):
    write_run(tmp_path, **PAIR, **paced(10**6, 0), faults=[hold("1", at_round=10)])
    env = {START_METHOD_VARIABLE: "spawn"}
    with started("run", "run.yaml", "--out=out", cwd=tmp_path, env=env) as running:
        pids = tmp_path / "out/state/pids.json"
        wait_for(pids.exists, "the run's processes")
        held = psutil.Process(json.loads(pids.read_text())["agents"]["1"])
        wait_for(lambda: held.status() == psutil.STATUS_STOPPED, "the pause")
        supervisor, family = held.parent(), running.family()
        assert " ".join(held.cmdline()).strip() == "proxmesh agent --id 1"
        # A fork would have its stack where its parent has.
        assert stack_of(held) != stack_of(supervisor)
        if victim == "command":
            running.send_signal(signal.SIGTERM)
            assert_ends(running, 130, "interrupted")
        else:
            held.resume()
            supervisor.kill()
        wait_for(lambda: all(map(is_gone, family)), "all processes to end")


def stack_of(process):
    (stack,) = (each for each in process.memory_maps(grouped=False) if each.path == "[stack]")
    return stack.addr.partition("-")[2]
