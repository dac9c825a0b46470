"""Start the command line as a real process, and compare what runs reach."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).resolve().parents[1]
PROXMESH = [sys.executable, "-m", "proxmesh"]
#: Generous, since it only bounds a hang.
PATIENCE = 120


def cli(*arguments, env=None, cwd=None):
    """Run a command to its end."""
    return subprocess.run(
        [*PROXMESH, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        env=os.environ | (env or {}),
        cwd=cwd,
    )


def call(*command, seconds=PATIENCE, **options):
    """The output of any program, which must succeed."""
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=seconds, **options
    )
    assert done.returncode == 0, f"{command}:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


class Started(subprocess.Popen):
    """A command in the background, whose two output streams are in `output`."""

    def __init__(self, command, log, **options):
        super().__init__(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)
        self._log = Path(log.name)

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def family(self):
        """This process and all beneath it."""
        with suppress(psutil.NoSuchProcess):
            me = psutil.Process(self.pid)
            return [me, *me.children(recursive=True)]
        return []

    def kill_all(self):
        if self.poll() is None:
            for process in self.family():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.wait()


def started(*arguments, env=None, cwd=None, prefix=()):
    """Start a command of ours, after the words in `prefix`."""
    return in_background(*prefix, *PROXMESH, *map(str, arguments), env=env, cwd=cwd)


@contextmanager
def in_background(*command, env=None, cwd=None):
    """Start any program; on leaving, end whatever is left of it."""
    with tempfile.NamedTemporaryFile() as log:
        process = Started(command, log, env=os.environ | (env or {}), cwd=cwd)
        try:
            yield process
        except BaseException:
            print(process.output)
            raise
        finally:
            process.kill_all()


def wait_for(condition, what="the condition", seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def write_run(folder, **sections):
    """A run file; JSON is YAML too."""
    path = Path(folder) / "run.yaml"
    path.write_text(json.dumps(sections))
    return path


def events(out):
    """The event log of a run, which may still be going."""
    path = Path(out) / "events.jsonl"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


def coordinator_of(out):
    """The coordinator of a local run that is under way, and its URL."""
    path = Path(out) / "state" / "pids.json"
    wait_for(path.exists, "the run's processes")
    process = psutil.Process(json.loads(path.read_text())["coordinator"])
    return process, f"ws://127.0.0.1:{process.net_connections()[0].laddr.port}"


def assert_same_bits(result, clean):
    assert (result.status, result.rounds) == (clean.status, clean.rounds), result.message
    assert result.agents == clean.agents
    assert result.x.size
    assert result.x.tobytes() == clean.x.tobytes()
    for name in ("evaluation", "standard_errors"):
        assert result.details.get(name) == clean.details.get(name), name
    assert result.history.keys() == clean.history.keys()
    for name, column in clean.history.items():
        np.testing.assert_array_equal(result.history[name], column, err_msg=name)
