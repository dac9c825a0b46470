"""Write a Compose project: docker-compose.yml, and a folder for each container to see."""

import json
import re
import shutil
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from node_service.machine import AgentConfig
from proxmesh.compose.image import image_of_checkout, image_of_package, is_checkout
from proxmesh.compose.services import (
    COORDINATOR_SERVICE,
    DASHBOARD_PORT_VARIABLE,
    HEADER,
    RUN_FILE,
    START_FOLDER,
    AgentContainer,
    compose_file,
    service_names,
)
from proxmesh.data.job import Job
from proxmesh.data.problems import Source, export_shard
from proxmesh.data.problems.dealing import AGENT_MARK
from proxmesh.data.tables import samples
from proxmesh.data.topology import Topology
from proxmesh.files.reading import require_file
from proxmesh.results.result import Result
from proxmesh.results.warm_start import warm_started
from proxmesh.runfile import RunFile
from proxmesh.runfile.problem import Factorization, TableProblem
from proxpda.errors import InputError
from proxpda.wording import quoted

COMPOSE_FILE = "docker-compose.yml"
#: Holds all else that is written, and is written anew each time.
FOLDER = "containers"

_TOPOLOGY_FILE = "topology.json"
#: Below the ports that the system hands out by itself.
_DASHBOARD_PORTS = range(17000, 32000)


def write_project(
    run: RunFile,
    out: Path,
    *,
    dashboard: bool = False,
    include: Sequence[str] = (),
    require: Sequence[str] = (),
    start: Path | None = None,
) -> int:
    """Returns the number of agents. Results that `out` holds are left alone."""
    earlier = None if start is None else Result.load(start)
    job = warm_started(Job.of(run), earlier)
    checkout = is_checkout(out)
    if checkout and require:
        raise InputError("--require cannot add to a checkout's image; choose another --out")
    try:
        _clear(out)
        folder = out / FOLDER
        _write_run(run, job.topology, folder / COORDINATOR_SERVICE)
        if earlier is not None:
            replace(earlier, history={}).write(folder / COORDINATOR_SERVICE / START_FOLDER)
        agents = _write_agents(run, job, folder, include, dashboard=dashboard)
        for path in folder.rglob("*"):
            # Containers run as another user. The folder above keeps this machine's users out.
            path.chmod(0o755 if path.is_dir() else 0o644)
        if checkout:
            image = image_of_checkout(out)
        else:
            image = image_of_package(folder / "image", f"{FOLDER}/image", require)
            _write_settings(out)
        (out / "results").mkdir(exist_ok=True)
        text = compose_file(
            image, f"{FOLDER}/{COORDINATOR_SERVICE}", agents, dashboard=dashboard, warm=bool(start)
        )
        (out / COMPOSE_FILE).write_text(text)
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or out}: {error.strerror}; choose another --out"
        ) from None
    return len(agents)


def _clear(out: Path) -> None:
    """Remove an earlier project's files, and refuse to touch anyone else's."""
    file, folder = out / COMPOSE_FILE, out / FOLDER
    ours = file.exists() and file.read_bytes().startswith(HEADER.encode())
    for path in (file, folder):
        if path.exists() and not ours:
            raise InputError(
                f"{path} was not written by `proxmesh compose`; move it, or choose another --out"
            )
    if folder.exists():
        shutil.rmtree(folder)
    out.mkdir(parents=True, exist_ok=True)
    file.write_text(HEADER)  # After a failure below, the next attempt knows the folder as ours.
    folder.mkdir(mode=0o700)


def _uses_sample(run: RunFile) -> bool:
    """A sample set is in the image, so its agents can take their shares and no file is needed."""
    data = run.problem.data if isinstance(run.problem, TableProblem) else None
    return data is not None and data.startswith(samples.PREFIX)


def _write_run(run: RunFile, topology: Topology, folder: Path) -> None:
    folder.mkdir()
    document = run.model_dump(mode="json", exclude_unset=True)
    if not _uses_sample(run):
        for key in ("data", "factory"):
            document["problem"].pop(key, None)
    if run.topology.file is not None:
        document["topology"] = _TOPOLOGY_FILE
        (folder / _TOPOLOGY_FILE).write_text(json.dumps(_node_link(topology)) + "\n")
    yaml = YAML()
    yaml.allow_unicode = False
    with (folder / RUN_FILE).open("w") as file:
        file.write(HEADER)
        yaml.dump(document, file)


def _node_link(topology: Topology) -> dict[str, Any]:
    agents, labels, positions = topology.agents, topology.labels, topology.positions
    return {
        "nodes": [
            {"id": id_, "label": labels.get(id_), "pos": positions.get(id_)} for id_ in agents
        ],
        "links": [[agents[one], agents[other]] for one, other in topology.edges],
    }


def _write_agents(
    run: RunFile, job: Job, folder: Path, include: Sequence[str], *, dashboard: bool
) -> list[AgentContainer]:
    flags = []
    if run.faults or dashboard:
        flags.append("--allow-faults")
    if isinstance(run.problem, Factorization):
        flags.append("--send-codes")
    if (wait := max(run.recovery.join_timeout, run.recovery.loss_timeout)) > AgentConfig.wait:
        flags.append(f"--wait={wait:g}")
    containers = []
    for agent, service in service_names(job.everyone.agents).items():
        source = job.sources[agent]
        assert isinstance(source, Source)
        if _uses_sample(run):
            seen, holds = COORDINATOR_SERVICE, [f"--share-of={RUN_FILE}"]
        else:
            seen, holds = service, export_shard(source, folder / service)
        for pattern in include:
            _include(pattern.replace(AGENT_MARK, agent), source, folder / seen)
        # Joined to its option, an id that starts with a hyphen is still an id.
        arguments = [f"--id={agent}", *holds, *flags]
        containers.append(AgentContainer(service, f"{FOLDER}/{seen}", arguments))
    return containers


def _include(name: str, source: Source, folder: Path) -> None:
    if source.factory is None:
        raise InputError("--include is for files that a factory reads, and this run has none")
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"--include {quoted(name)} must lie in or beneath the factory's folder")
    require_file(original := source.factory.path.parent / name)
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(original, folder / name)


def _write_settings(out: Path) -> None:
    """A name and a port of its own, so that it runs beside a project in a like-named folder."""
    settings, path = out / ".env", out.resolve()
    if not settings.exists():
        number = zlib.crc32(bytes(path))
        name = re.sub("[^a-z0-9]", "", path.name.lower())[:20] or "proxmesh"
        port = _DASHBOARD_PORTS[number % len(_DASHBOARD_PORTS)]
        settings.write_text(
            f"COMPOSE_PROJECT_NAME={name}-{number:08x}\n{DASHBOARD_PORT_VARIABLE}={port}\n"
        )
