"""What a Ray actor is sent and does, on a node that may share no files with the launcher."""

import os
import shutil
import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from node_service import workload
from node_service.machine import AgentConfig
from node_service.service import LinkConfig
from protocol import exits
from protocol.address import Address
from protocol.security import Credentials
from proxmesh.data.problems import Source
from proxmesh.data.problems.factory import Factory
from proxmesh.results.folder import RunFolder
from proxmesh.results.own import write_own_model
from proxmesh.runtime.backends.packed import PackedSource
from proxmesh.runtime.serving.agents import AgentSetup, serve_agents
from proxmesh.runtime.threads import ONE_THREAD


@dataclass(frozen=True)
class ShippedSource:
    """An agent's share, with its factory's code for a node that lacks the file."""

    id: str
    index: int
    source: PackedSource
    factory: Factory | None = None
    code: dict[Path, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, agent: str, index: int, source: workload.Source) -> "ShippedSource":
        factory = source.factory if isinstance(source, Source) else None
        code = {} if factory is None else _code(factory)
        return cls(agent, index, PackedSource(agent, source), factory, code)

    def unpack(self, scratch: Path) -> workload.Source:
        # The original comes first, as it may read files that lie beside it.
        if self.factory is None or self.factory.path.exists():
            return self.source
        for name, content in self.code.items():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(content)
        return Source(factory=Factory(scratch / self.factory.path.name, self.factory.name))


def _code(factory: Factory) -> dict[Path, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        factory.copy_to(Path(folder))
        files = [path for path in Path(folder).rglob("*") if path.is_file()]
        return {path.relative_to(folder): path.read_bytes() for path in files}


@dataclass(frozen=True)
class Assignment:
    shipped_sources: tuple[ShippedSource, ...]
    coordinator: Address
    credentials: Credentials
    #: The run's folder on the launcher's machine.
    folder: Path


def serve(assignment: Assignment) -> None:
    import ray

    os.environ.update(ONE_THREAD)  # For the libraries that are not loaded yet.
    listen = Address(host=ray.util.get_node_ip_address(), port=0)
    link_config = LinkConfig(assignment.coordinator, assignment.credentials)
    alone = len(assignment.shipped_sources) == 1
    scratch = _scratch(assignment)
    folder = RunFolder(assignment.folder)
    if not os.access(folder.state, os.W_OK):
        folder = RunFolder(scratch)
    setups = [
        AgentSetup(
            AgentConfig(shipped.id, allows_faults=True, alone=alone, shares_private=True),
            shipped.unpack(scratch / "code"),
            link_config,
            listen,
            folder.agent_disk(shipped.index),
            partial(write_own_model, folder.agent_folder(shipped.id)),
        )
        for shipped in assignment.shipped_sources
    ]
    with threadpool_limits(1):
        serve_agents(setups, on_signal=_crash)
    shutil.rmtree(scratch, ignore_errors=True)


def _crash() -> None:
    """Ray calls `serve` again only if it never returned, so a signal must not end it in order."""
    os._exit(exits.INTERRUPTED)


def _scratch(assignment: Assignment) -> Path:
    """A private folder that a restart on this node finds again, and nobody else can guess."""
    name = assignment.credentials.proof("scratch", assignment.shipped_sources[0].id)[:16]
    folder = Path(tempfile.gettempdir()) / f"proxmesh-{name}"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder
