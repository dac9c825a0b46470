"""The `processes` back end: a coordinator and agents as processes of this machine."""

import os
import pickle
import secrets
import select
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from node_service.machine import Terms
from node_service.service import Wiring
from protocol import exits
from protocol.address import LOOPBACK, Address, bind
from protocol.faults import Kill, Pause
from protocol.security import Credentials
from proxmesh.backends import Launch
from proxmesh.backends.packed import PackedSource
from proxmesh.backends.supervisor import Orders
from proxmesh.job import Job
from proxmesh.results.recorder import StorageError
from proxmesh.results.result import Result
from proxmesh.serving.agents import Participation
from proxmesh.serving.coordinator import Coordination
from proxmesh.threads import ONE_THREAD
from proxpda.errors import InputError

#: Up to this many agents get a process each.
_UNPACKED_MAX = 64
_AGENTS_PER_PROCESS = 200
_POLL_SECONDS = 0.05
_COMPLAINT_BYTES_MAX = 16_384
# It takes our module path, where the code of the objectives is. Until it can handle signals it
# ignores them, and learns of a stop from us.
_SUPERVISOR = """
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from proxmesh.backends.supervisor import main
main()
"""


def launch(launch: Launch) -> Result:
    job, folder = launch.job, launch.folder
    assert folder is not None
    # Loopback is open to every user of the machine.
    credentials = Credentials(token=secrets.token_urlsafe())
    anywhere = Address(host=LOOPBACK, port=0)
    count = len(job.topology.agents)
    packed = max(os.cpu_count() or 1, -(-count // _AGENTS_PER_PROCESS))
    processes = job.options.processes or (count if count <= _UNPACKED_MAX else packed)
    index = {agent: position for position, agent in enumerate(job.topology.agents)}
    with bind(anywhere) as listening:
        wiring = Wiring(Address.of(listening), credentials)
        groups = [
            [
                Participation(
                    Terms(agent, allows_faults=True, alone=len(group) == 1, shares_private=True),
                    PackedSource(agent, job.sources[agent]),
                    wiring,
                    anywhere,
                    folder.agent_disk(index[agent]),
                )
                for agent in group
            ]
            for group in pack(job, processes)
        ]
        return supervise(launch, listening, credentials, groups)


def pack(job: Job, processes: int) -> list[list[str]]:
    """Deal the agents to processes; the target of a kill or a pause gets an extra one."""
    targets = {fault.target for fault in job.options.faults if isinstance(fault, Kill | Pause)}
    agents = job.topology.agents
    rest = [agent for agent in agents if agent not in targets]
    count = min(processes, len(rest))
    shared = [rest[len(rest) * i // count : len(rest) * (i + 1) // count] for i in range(count)]
    return shared + [[agent] for agent in agents if agent in targets]


def supervise(
    launch: Launch,
    listening: socket.socket,
    credentials: Credentials,
    groups: Sequence[Sequence[Participation]],
) -> Result:
    """Run the coordinator, and a process for each group of agents, until the run is over."""
    folder = launch.folder
    assert folder is not None
    assert launch.lock is not None
    coordination = Coordination(
        replace(launch.job, sources={}), folder, credentials, launch.display, launch.dashboard
    )
    complaints, complain = os.pipe()
    orders = Orders(coordination, groups, listening.fileno(), complain)
    with os.fdopen(complaints, "rb", buffering=0) as pipe:
        try:
            supervisor = subprocess.Popen(
                [sys.executable, "-c", _SUPERVISOR, *sys.path],
                stdin=subprocess.PIPE,
                pass_fds=(listening.fileno(), complain, launch.lock),
                env=os.environ | ONE_THREAD,
            )
        finally:
            os.close(complain)
        assert supervisor.stdin is not None
        try:
            # The secret travels in this pipe, and closing it stops the run, as our death would.
            with suppress(BrokenPipeError), supervisor.stdin:
                pickle.dump(orders, supervisor.stdin)
                supervisor.stdin.flush()
                while not launch.stop.is_set() and supervisor.poll() is None:
                    if select.select([pipe], [], [], _POLL_SECONDS)[0]:
                        break
        finally:
            supervisor.wait()
        complaint = pipe.read(_COMPLAINT_BYTES_MAX).decode(errors="replace")
    if folder.has_result:
        return Result.load(folder.path)
    if supervisor.returncode == exits.BAD_INPUT:
        raise InputError(complaint)
    if launch.stop.is_set():
        raise KeyboardInterrupt
    raise StorageError(
        complaint or "the run's processes ended without a result; go on with --resume"
    )
