"""The parent of a local run's processes. It starts them, restarts them, and ends them.

It imports everything once and then forks, so that a process costs milliseconds and shares its
libraries with the others. It has no threads and runs no user code, which makes that safe
on Linux. On macOS it spawns a new interpreter for each process instead.
"""

import gc
import json
import logging
import os
import pickle
import select
import signal
import socket
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NoReturn

from setproctitle import setproctitle

from node_service.machine import AgentConfig
from node_service.service import LinkConfig
from protocol import exits
from protocol.address import Address
from protocol.faults import COORDINATOR
from proxhost.storage import replacing
from proxmesh.data.problems.dealing import newcomer_source
from proxmesh.results.own import write_own_model
from proxmesh.runtime.backends.starting import command_for
from proxmesh.runtime.recorder import StorageError
from proxmesh.runtime.serving.agents import AgentSetup, serve_agents
from proxmesh.runtime.serving.change_command import asked_to_start
from proxmesh.runtime.serving.coordinator import CoordinatorSetup, serve_coordinator
from proxmesh.runtime.serving.loop import STOP_SIGNALS
from proxpda.errors import InputError

log = logging.getLogger(__name__)

PIDS_FILE = "pids.json"
_POLL_SECONDS = 0.01
#: How long the coordinator has to write what was reached, and agents to leave after it.
_STOP_SECONDS = 4.0
_LEAVE_SECONDS = 0.3
#: The coordinator ends a crash loop. If it dies too early for that, this often in this time and
#: injected kills aside, it is left dead.
_CRASHES_MAX, _CRASH_SECONDS = 10, 30.0


@dataclass(frozen=True)
class SupervisorConfig:
    coordinator_setup: CoordinatorSetup
    groups: Sequence[Sequence[AgentSetup]]
    #: Descriptors: the coordinator's socket, and a pipe for why there is no result.
    listening: int
    complain: int
    start_method: str
    #: The caller's `sys.path`, by which agents find the code of their objectives.
    path: list[str]


@dataclass
class _Child:
    title: str
    names: list[str]
    #: Takes how the process before it ended; None at the first start.
    work: Callable[[str | None], int]
    deaths: deque[float] = field(default_factory=deque)


class Supervisor:
    def __init__(self, config: SupervisorConfig) -> None:
        self._groups = config.groups
        self._newcomers, asking = os.pipe()
        os.set_inheritable(asking, True)
        coordinator_setup = replace(config.coordinator_setup, newcomers=asking)
        # A spawned child is sent these, and should not get the data of all the others.
        self._config = replace(config, groups=(), coordinator_setup=coordinator_setup)
        self._folder = config.coordinator_setup.folder
        self._running: dict[int, _Child] = {}
        self._lifeline = os.pipe()
        os.set_inheritable(self._lifeline[0], True)
        self._stopping = False
        self._coordinator = _Child("coordinator", [COORDINATOR], partial(_coordinate, self._config))

    def run(self) -> int:
        for number in STOP_SIGNALS:
            signal.signal(number, self._stop)
        gc.freeze()
        self._start(self._coordinator)
        for group in self._groups:
            ids = [agent.config.id for agent in group]
            title = f"agent --id {ids[0]}" if len(ids) == 1 else f"agents {ids[0]} to {ids[-1]}"
            self._start(_Child(title, ids, partial(_take_part, self._config, group)))
        self._write_pids()
        try:
            return self._watch()
        finally:
            self._end_all()

    def _stop(self, *_: object) -> None:
        self._stopping = True

    def _watch(self) -> int:
        while not self._stopping:
            readable = select.select(
                [sys.stdin.fileno(), self._newcomers], [], [], 5 * _POLL_SECONDS
            )[0]
            if sys.stdin.fileno() in readable:
                break
            for child, status in self._reap():
                crashed = status < 0 or status == exits.INTERRUPTED
                if crashed and not self._folder.has_result and self._may_restart(child):
                    log.info("proxmesh %s %s", child.title, _how_it_ended(status))
                    self._start(child, _how_it_ended(status))
                    self._write_pids()
                elif child is self._coordinator:
                    return status
            if readable:
                self._start_newcomer(asked_to_start(self._newcomers))
        deadline = time.monotonic() + _STOP_SECONDS
        while time.monotonic() < deadline and self._coordinator in self._running.values():
            # Repeated, as a coordinator that is just starting does not yet listen for it.
            for pid, child in self._running.items():
                os.kill(pid, signal.SIGCONT)
                if child is self._coordinator:
                    os.kill(pid, signal.SIGTERM)
            time.sleep(5 * _POLL_SECONDS)
            self._reap()
        return exits.INTERRUPTED

    def _start_newcomer(self, agent: str) -> None:
        if any(agent in child.names for child in self._running.values()):
            return
        known = [setup for group in self._groups for setup in group if setup.config.id == agent]
        work = (
            partial(_take_part, self._config, known)
            if known
            else partial(_join, self._config, agent)
        )
        self._start(_Child(f"agent --id {agent}", [agent], work))
        self._write_pids()

    def _may_restart(self, child: _Child) -> bool:
        if child is not self._coordinator:
            return True
        now = time.monotonic()
        child.deaths.append(now)
        while now - child.deaths[0] > _CRASH_SECONDS:
            child.deaths.popleft()
        if len(child.deaths) <= _CRASHES_MAX + len(
            self._config.coordinator_setup.job.options.faults
        ):
            return True
        log.warning("proxmesh %s keeps dying, and is not started again", child.title)
        return False

    def _reap(self) -> list[tuple[_Child, int]]:
        ended = []
        while self._running:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if not pid:
                break
            ended.append((self._running.pop(pid), os.waitstatus_to_exitcode(status)))
        return ended

    def _end_all(self) -> None:
        deadline = time.monotonic() + _LEAVE_SECONDS
        while self._running and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            self._reap()
        for pid in self._running:
            os.kill(pid, signal.SIGKILL)
        for pid in self._running:
            os.waitpid(pid, 0)
        (self._folder.state / PIDS_FILE).unlink(missing_ok=True)

    def _write_pids(self) -> None:
        """For people who bring faults of their own."""
        agents = {
            name: pid
            for pid, child in self._running.items()
            if child is not self._coordinator
            for name in child.names
        }
        own = [pid for pid, child in self._running.items() if child is self._coordinator]
        with suppress(OSError), replacing(self._folder.state / PIDS_FILE) as file:
            file.write(
                json.dumps({COORDINATOR: own[0] if own else None, "agents": agents}).encode()
            )

    def _start(self, child: _Child, last_exit: str | None = None) -> None:
        child_main = partial(_live, child.title, self._lifeline[0], partial(child.work, last_exit))
        if self._config.start_method == "spawn":
            pid = _spawn(pickle.dumps(child_main))
        elif not (pid := os.fork()):
            os.close(self._lifeline[1])
            child_main()
        self._running[pid] = child


def _how_it_ended(status: int) -> str:
    names = {-number: number.name for number in signal.Signals}
    if status >= 0:
        return "was stopped by a signal"
    return f"was killed by {names.get(status, f'signal {-status}')}"


def _spawn(work: bytes) -> int:
    """The child inherits our inheritable descriptors, and gets `work` through a pipe."""
    read, write = os.pipe()
    with suppress(BrokenPipeError), os.fdopen(write, "wb") as pipe:
        try:
            as_input = [(os.POSIX_SPAWN_DUP2, read, 0)]
            pid = os.posix_spawn(
                sys.executable, command_for(work), os.environ, file_actions=as_input
            )
        finally:
            os.close(read)
        pipe.write(work)
    return pid


def _live(title: str, lifeline: int, work: Callable[[], int]) -> NoReturn:
    status = exits.FAILED
    try:
        setproctitle(f"proxmesh {title}")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        threading.Thread(target=_die_with_parent, args=[lifeline], daemon=True).start()
        status = work()
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)


def _die_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(exits.FAILED)


def _coordinate(config: SupervisorConfig, last_exit: str | None) -> int:
    crashed = last_exit is not None
    config.coordinator_setup.display.apply()
    listening = socket.socket(fileno=config.listening)
    try:
        result = serve_coordinator(config.coordinator_setup, listening, crashed=crashed)
    except (InputError, StorageError) as error:
        os.write(config.complain, str(error).encode(errors="replace")[:8192])
        return exits.BAD_INPUT if isinstance(error, InputError) else exits.FAILED
    return result.exit_status


def _take_part(config: SupervisorConfig, group: Sequence[AgentSetup], last_exit: str | None) -> int:
    os.close(config.listening)
    os.close(config.complain)
    if config.coordinator_setup.observer_link is not None:
        os.close(config.coordinator_setup.observer_link)
    config.coordinator_setup.display.apply()
    # The coordinator tells the story of the run.
    logging.getLogger("node_service").setLevel(logging.WARNING)
    sys.path[:] = config.path
    group = [replace(agent, config=replace(agent.config, last_exit=last_exit)) for agent in group]
    return max(ending.status for ending in serve_agents(group))


def _join(config: SupervisorConfig, agent: str, last_exit: str | None) -> int:
    """Take part as an agent that an operator has admitted."""
    setup = config.coordinator_setup
    with socket.socket(fileno=os.dup(config.listening)) as listening:
        address = Address.of(listening)
    try:
        source = newcomer_source(setup.job.options, agent)
    except InputError as error:
        log.warning("cannot start agent %r: %s", agent, error)
        return exits.BAD_INPUT
    newcomer = AgentSetup(
        AgentConfig(agent, allows_faults=True, shares_private=True),
        source,
        LinkConfig(address, setup.credentials),
        Address(host=address.host, port=0),
        setup.folder.newcomer_disk(agent),
        partial(write_own_model, setup.folder.agent_folder(agent)),
    )
    return _take_part(config, [newcomer], last_exit)


def main(config: SupervisorConfig) -> NoReturn:
    setproctitle("proxmesh supervisor")
    config.coordinator_setup.display.apply()
    os._exit(Supervisor(config).run())
