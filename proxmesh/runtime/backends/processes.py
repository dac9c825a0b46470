"""The `processes` back end: a coordinator and agents as processes of this machine."""

import ctypes
import os
import pickle
import secrets
import selectors
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from node_service.machine import AgentConfig
from node_service.service import LinkConfig
from protocol import exits
from protocol.address import LOOPBACK, Address, bind
from protocol.faults import ProcessFault
from protocol.security import Credentials
from proxmesh.data.job import Job
from proxmesh.data.problems import Source
from proxmesh.results.own import write_own_model
from proxmesh.results.result import Result
from proxmesh.runtime.backends import Launch
from proxmesh.runtime.backends.array_file import ArrayFile, array_file
from proxmesh.runtime.backends.packed import PackedSource
from proxmesh.runtime.backends.starting import command_for, start_method
from proxmesh.runtime.backends.supervisor import SupervisorConfig, main
from proxmesh.runtime.recorder import StorageError
from proxmesh.runtime.serving import observer_link
from proxmesh.runtime.serving.agents import AgentSetup
from proxmesh.runtime.serving.coordinator import CoordinatorSetup
from proxmesh.runtime.threads import ONE_THREAD
from proxpda.errors import InputError

#: Up to this many agents get a process each. A spawned one shares no memory with the others.
_UNPACKED_MAX = {"fork": 64, "spawn": 16}
_AGENTS_PER_PROCESS = 200
_POLL_SECONDS = 0.05
_COMPLAINT_BYTES_MAX = 16_384


def launch(launch: Launch) -> Result:
    job, folder = launch.job, launch.folder
    assert folder is not None
    # Loopback is open to every user of the machine.
    credentials = Credentials(token=secrets.token_urlsafe())
    anywhere = Address(host=LOOPBACK, port=0)
    count = len(job.everyone.agents)
    packed = max(os.cpu_count() or 1, -(-count // _AGENTS_PER_PROCESS))
    unpacked = count <= _UNPACKED_MAX[start_method()]
    processes = job.options.processes or (count if unpacked else packed)
    index = {agent: position for position, agent in enumerate(job.everyone.agents)}
    with bind(anywhere) as listening, array_file() as arrays:
        sources = _packed_sources(job, arrays)
        link_config = LinkConfig(Address.of(listening), credentials)
        groups = [
            [
                AgentSetup(
                    AgentConfig(
                        agent, allows_faults=True, alone=len(group) == 1, shares_private=True
                    ),
                    sources[agent],
                    link_config,
                    anywhere,
                    folder.agent_disk(index[agent]),
                    partial(write_own_model, folder.agent_folder(agent)),
                )
                for agent in group
            ]
            for group in pack(job, processes)
        ]
        return supervise(launch, listening, credentials, groups, [arrays.descriptor])


def _packed_sources(job: Job, arrays: ArrayFile) -> dict[str, PackedSource]:
    """This process gives up its own copy of each table for the one that the agents map."""
    packed = {agent: PackedSource(agent, own, arrays) for agent, own in job.sources.items()}
    for agent, source in job.sources.items():
        if isinstance(source, Source) and source.table is not None:
            source.table = packed[agent].unpack().table
    with suppress(AttributeError):  # Only glibc has it. It keeps what reading has freed.
        ctypes.CDLL(None).malloc_trim(0)
    return packed


def pack(job: Job, processes: int) -> list[list[str]]:
    """Deal the agents to processes; the target of a kill or a pause gets an extra one."""
    targets = {fault.target for fault in job.options.faults if isinstance(fault, ProcessFault)}
    agents = job.everyone.agents
    rest = [agent for agent in agents if agent not in targets]
    count = min(processes, len(rest))
    shared = [rest[len(rest) * i // count : len(rest) * (i + 1) // count] for i in range(count)]
    return shared + [[agent] for agent in agents if agent in targets]


def supervise(
    launch: Launch,
    listening: socket.socket,
    credentials: Credentials,
    groups: Sequence[Sequence[AgentSetup]],
    descriptors: Sequence[int] = (),
) -> Result:
    """Run the coordinator, and a process for each group of agents, until the run is over."""
    folder = launch.folder
    assert folder is not None
    assert launch.lock is not None
    method = start_method()
    ours, theirs = observer_link.open_pair()
    coordinator_setup = CoordinatorSetup(
        launch.job.without_data(),
        folder,
        credentials,
        launch.display,
        launch.dashboard,
        observer_link=theirs.fileno() if launch.observer else None,
    )
    complaints, complain = os.pipe()
    config = SupervisorConfig(
        coordinator_setup, groups, listening.fileno(), complain, method, sys.path
    )
    with (
        ours,
        theirs,
        os.fdopen(complaints, "rb", buffering=0) as pipe,
        selectors.DefaultSelector() as selector,
    ):
        selector.register(pipe, selectors.EVENT_READ)
        selector.register(ours, selectors.EVENT_READ)
        try:
            work = pickle.dumps(partial(main, config))
            supervisor = subprocess.Popen(
                command_for(work),
                stdin=subprocess.PIPE,
                pass_fds=(listening.fileno(), complain, launch.lock, theirs.fileno(), *descriptors),
                # Titles must not overwrite what `ps e` shows.
                env=os.environ | ONE_THREAD | {"SPT_NOENV": "1"},
            )
        finally:
            os.close(complain)
        assert supervisor.stdin is not None
        try:
            # The secret travels in this pipe, and closing it stops the run, as our death would.
            with suppress(BrokenPipeError), supervisor.stdin:
                supervisor.stdin.write(work)
                supervisor.stdin.flush()
                del work
                while not launch.stop.is_set() and supervisor.poll() is None:
                    ready = [key.fileobj for key, _ in selector.select(_POLL_SECONDS)]
                    if pipe in ready:
                        break
                    if ready and launch.observer:
                        observer_link.answer_request(ours, launch.observer)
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
