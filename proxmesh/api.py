"""Run a network from Python.

None of these calls uses the caller's event loop, so the plain ones also work inside a running
one, as in a notebook.
"""

import asyncio
import signal
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from protocol.summary import Pooled
from proxmesh.data.job import Job
from proxmesh.data.topology import from_networkx
from proxmesh.results.folder import RunFolder
from proxmesh.results.result import Result
from proxmesh.results.resuming import job_of
from proxmesh.runfile import load, parse, parse_options
from proxmesh.runfile.schema import Options
from proxmesh.runtime.backends import Launch, execute
from proxmesh.runtime.signals import stop_on
from proxpda.agent import Agent
from proxpda.errors import InputError
from proxpda.forms import LocalProblem
from proxpda.objectives import adopt
from proxpda.wording import counted, listing, quoted, suggestion

AnyPath = str | PathLike[str]
#: A run that is ready to go, given the event that stops it.
_Prepared = Callable[[threading.Event], Result]

#: The keywords of `solve` that stand for a key inside a section of the run file.
_SHORTHANDS = {
    "method": ("algorithm", "name"),
    "beta": ("algorithm", "beta"),
    "lease": ("clock", "lease"),
    "tolerance": ("stop", "tolerance"),
    "max_rounds": ("stop", "max_rounds"),
}


def solve(
    objectives: Sequence[Any] | Mapping[Any, Any],
    graph: Any,
    *,
    backend: str = "processes",
    out: AnyPath | None = None,
    resume: bool = False,
    **options: Any,
) -> Result:
    """Minimise the sum of the agents' objectives over a connected networkx graph.

    Args:
        objectives: one for each node, in the graph's order or by node. Each has `dim`,
            `value(x)` and usually `gradient(x)`; `matrix` and `target` make it a coupled block.
        backend: "processes", "sim" or "ray".
        out: a folder for the result files and checkpoints; by default nothing is kept.
        resume: go on with the run in `out`.
        options: `method`, `beta`, `lease`, `tolerance` and `max_rounds`, and the run file's
            `clock`, `recovery`, `faults`, `processes` and `seed`.

    Raises:
        InputError: the input cannot be used. A run that begins returns a result, however it ends.
    """
    return _wait(_solving(objectives, graph, backend, out, resume, options))


async def solve_async(
    objectives: Sequence[Any] | Mapping[Any, Any],
    graph: Any,
    *,
    backend: str = "processes",
    out: AnyPath | None = None,
    resume: bool = False,
    **options: Any,
) -> Result:
    """`solve`, without blocking the event loop. Cancelling it interrupts the run."""
    return await _await(_solving(objectives, graph, backend, out, resume, options))


def run(
    run_file: AnyPath | Mapping[str, Any],
    *,
    backend: str = "processes",
    out: AnyPath | None = None,
    resume: bool = False,
    overrides: Sequence[str] = (),
) -> Result:
    """Carry out a run file, or a mapping with its keys. `overrides` are as `--set` takes them."""
    return _wait(_running(run_file, backend, out, resume, overrides))


async def run_async(
    run_file: AnyPath | Mapping[str, Any],
    *,
    backend: str = "processes",
    out: AnyPath | None = None,
    resume: bool = False,
    overrides: Sequence[str] = (),
) -> Result:
    """`run`, without blocking the event loop. Cancelling it interrupts the run."""
    return await _await(_running(run_file, backend, out, resume, overrides))


@dataclass(frozen=True)
class _Given:
    """An agent's share, as the caller made it."""

    local: Any

    def summarize(self, problem: Mapping[str, Any]) -> None:
        return None

    def build(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled | None
    ) -> LocalProblem:
        return adopt(self.local)

    def measure(self, problem: Mapping[str, Any], pooled: Pooled) -> None:
        return None


def job_for(
    objectives: Sequence[Any] | Mapping[Any, Any], graph: Any, options: Mapping[str, Any]
) -> Job:
    from networkx import Graph

    if not isinstance(graph, Graph):
        raise InputError(
            f"the graph must be a networkx graph, not a {type(graph).__name__}; "
            "networkx.Graph(edges) makes one"
        )
    known = (*_SHORTHANDS, *Options.model_fields)
    if unknown := [keyword for keyword in options if keyword not in known]:
        raise InputError(f"unknown keyword {quoted(unknown[0])}; {suggestion(unknown[0], known)}")
    topology = from_networkx(graph)
    if isinstance(objectives, Mapping):
        given = {str(node): objective for node, objective in objectives.items()}
        if odd := given.keys() ^ set(topology.agents):
            raise InputError(f"give one objective for each node; {listing(sorted(odd))} differ")
    elif len(listed := list(objectives)) == len(topology.agents):
        given = dict(zip(topology.agents, listed, strict=True))
    else:
        raise InputError(
            f"there are {counted(len(listed), 'objective')} for "
            f"{counted(len(topology.agents), 'node')}; give one for each"
        )
    sections = {key: value for key, value in options.items() if key not in _SHORTHANDS}
    for keyword, (section, key) in _SHORTHANDS.items():
        if keyword in options:
            sections[section] = {**sections.get(section, {}), key: options[keyword]}
    sources = {agent: _Given(given[agent]) for agent in topology.agents}
    return Job(parse_options(sections), topology, {}, sources)


def _solving(
    objectives: Sequence[Any] | Mapping[Any, Any],
    graph: Any,
    backend: str,
    out: AnyPath | None,
    resume: bool,
    options: Mapping[str, Any],
) -> _Prepared:
    return lambda stop: _execute(job_for(objectives, graph, options), backend, out, resume, stop)


def _running(
    run_file: AnyPath | Mapping[str, Any],
    backend: str,
    out: AnyPath | None,
    resume: bool,
    overrides: Sequence[str],
) -> _Prepared:
    def read() -> Job:
        resumed = RunFolder(Path(out)) if resume and out is not None else None
        if not isinstance(run_file, Mapping):
            return job_of(load(Path(run_file), overrides), resumed)
        if overrides:
            raise InputError("`overrides` are for files; change the mapping itself")
        return job_of(parse(run_file, Path()), resumed)

    return lambda stop: _execute(read(), backend, out, resume, stop)


def _execute(
    job: Job, backend: str, out: AnyPath | None, resume: bool, stop: threading.Event
) -> Result:
    folder = None if out is None else RunFolder(Path(out))
    return execute(Launch(job, folder, stop=stop), backend, resume=resume)


def _wait(prepared: _Prepared) -> Result:
    with stop_on(signal.SIGINT) as stop:
        result = prepared(stop)
    if stop.is_set():
        raise KeyboardInterrupt
    return result


async def _await(prepared: _Prepared) -> Result:
    stop = threading.Event()
    running = asyncio.ensure_future(asyncio.to_thread(prepared, stop))
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        stop.set()
        await asyncio.gather(running, return_exceptions=True)
        raise
