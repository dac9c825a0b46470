"""The `ray` back end: agents in actors across a Ray cluster, and the coordinator here.

Ray only places and restarts processes. Agents dial each other and the coordinator as ever.
"""

import logging
import os
import secrets
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from protocol.address import Address, bind
from protocol.security import Credentials
from proxmesh.results.result import Result
from proxmesh.runtime.backends import Launch
from proxmesh.runtime.backends.assignment import Assignment, ShippedSource
from proxmesh.runtime.backends.processes import pack, supervise
from proxmesh.runtime.import_path import searched_first, user_folders
from proxmesh.runtime.ray_actor import AgentGroup
from proxpda.errors import InputError
from proxpda.wording import counted

try:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy
except ImportError:
    raise InputError("--backend ray needs Ray; run `pip install 'proxmesh[ray]'`") from None

log = logging.getLogger(__name__)

_RESTARTS_MAX = 100
_POLL_SECONDS = 0.1
#: How long actors have to clear up before they are ended, and after Ctrl-C or a loss.
_LEAVE_SECONDS, _HURRIED_SECONDS = 15.0, 1.0


def launch(launch: Launch) -> Result:
    job, folder = launch.job, launch.folder
    assert folder is not None
    credentials = Credentials(token=secrets.token_urlsafe())
    index = {agent: position for position, agent in enumerate(job.everyone.agents)}
    shipped_sources = {
        agent: ShippedSource.of(agent, index[agent], job.sources[agent]) for agent in index
    }
    with _cluster(), bind(Address(host=ray.util.get_node_ip_address(), port=0)) as listening:
        cores = _cores()
        groups = pack(job, job.options.processes or len(cores))
        with _actors([cores[place % len(cores)] for place in range(len(groups))]) as actors:
            _await_start(actors, launch)
            shared = Address.of(listening), credentials, folder.path.absolute()
            serving = [
                actor.serve.remote(
                    Assignment(tuple(shipped_sources[agent] for agent in group), *shared)
                )
                for actor, group in zip(actors, groups, strict=True)
            ]
            result = supervise(launch, listening, credentials, groups=[])
            patience = _HURRIED_SECONDS if launch.stop.is_set() or result.lost else _LEAVE_SECONDS
            ray.wait(serving, num_returns=len(serving), timeout=patience)
            return result


@contextmanager
def _cluster() -> Iterator[None]:
    """Use the caller's connection to Ray, or make one for this run."""
    address = os.environ.get("RAY_ADDRESS") or "auto"
    if ray.util.client.ray.is_connected() or (not ray.is_initialized() and "://" in address):
        raise InputError(
            "agents cannot reach a coordinator behind Ray Client; run this on a node of the "
            "cluster, with RAY_ADDRESS unset or the head's HOST:PORT"
        )
    if ray.is_initialized():
        yield
        return
    handler = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, logging_level=logging.WARNING)
    except (ConnectionError, ValueError) as error:
        raise InputError(
            f"cannot join a Ray cluster ({error}); run this on a node of one, or start one with "
            "`ray start --head`"
        ) from None
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, handler)  # Ray's would exit before a result is written.
    try:
        yield
    finally:
        ray.shutdown()


def _cores() -> list[str]:
    """The node of each of the cluster's cores, taking the nodes in turn."""
    counts = {
        node["NodeID"]: int(node["Resources"].get("CPU", 0))
        for node in ray.nodes()
        if node["Alive"]
    }
    cores = sorted((core, node) for node, count in counts.items() for core in range(count))
    if not cores:
        raise InputError("the Ray cluster has no node with a CPU; add one with `ray start`")
    return [node for _, node in cores]


@contextmanager
def _actors(nodes: Sequence[str]) -> Iterator[list[Any]]:
    # They reserve no CPU: the run needs all of them at once, so none may wait in a queue.
    # Ray places an actor that reserves nothing at random, hence the token amount of memory.
    remote = ray.remote(
        num_cpus=0, memory=2**20, max_restarts=_RESTARTS_MAX, max_task_retries=_RESTARTS_MAX
    )(AgentGroup)
    folders = user_folders()
    first = searched_first(folders)
    actors: list[Any] = []
    try:
        for node in nodes:
            # Soft, so that an actor whose node is lost starts again on another.
            place = NodeAffinitySchedulingStrategy(node, soft=True)
            actors.append(remote.options(scheduling_strategy=place).remote(folders, first))
        yield actors
    finally:
        for actor in actors:
            ray.kill(actor)


def _await_start(actors: Sequence[Any], launch: Launch) -> None:
    """An actor that cannot start is named at once, and not as agents that never joined."""
    patience = launch.job.options.recovery.join_timeout
    deadline = time.monotonic() + patience
    answers = [actor.node.remote() for actor in actors]
    while late := ray.wait(answers, num_returns=len(answers), timeout=_POLL_SECONDS)[1]:
        if launch.stop.is_set():
            raise KeyboardInterrupt
        if time.monotonic() > deadline:
            raise InputError(
                f"Ray did not start {counted(len(late), 'actor')} within {patience:g} s; "
                "check `ray status`, or raise recovery.join_timeout"
            )
    try:
        nodes = set(ray.get(answers))
    except ray.exceptions.RayError as error:
        raise InputError(
            f"a Ray actor could not start ({str(error).strip().splitlines()[-1]}); "
            "install the same release of proxmesh on every node"
        ) from None
    log.info("%s on %s", counted(len(actors), "Ray actor"), counted(len(nodes), "node"))
