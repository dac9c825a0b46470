"""Run a network from Python.

None of these calls uses the caller's event loop, so the plain ones also work inside a running
one, as in a notebook.
"""

import asyncio
import signal
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

from protocol.summary import Pooled
from proxmesh.data.job import Job, with_planned
from proxmesh.data.topology import from_networkx
from proxmesh.files.progress import want_bar
from proxmesh.results.folder import RunFolder
from proxmesh.results.result import Result
from proxmesh.results.resuming import job_of
from proxmesh.results.warm_start import Start, warm_started
from proxmesh.runfile import load, parse, parse_options
from proxmesh.runfile.schema import MINIBATCH_KEYS, Options, algorithm_keys
from proxmesh.runtime import DEFAULT_BACKEND
from proxmesh.runtime.backends import Launch, execute
from proxmesh.runtime.observer import Callback, Observer, is_interactive
from proxmesh.runtime.signals import stop_on
from proxmesh.web.dashboard.settings import DashboardSettings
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
    **{key: ("algorithm", key) for key in MINIBATCH_KEYS},
    "lease": ("clock", "lease"),
    "tolerance": ("stop", "tolerance"),
    "max_rounds": ("stop", "max_rounds"),
}


def solve(
    objectives: Sequence[Any] | Mapping[Any, Any],
    graph: Any,
    *,
    backend: str = DEFAULT_BACKEND,
    out: AnyPath | None = None,
    resume: bool = False,
    start: Start | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    dashboard: bool | str = False,
    **options: Any,
) -> Result:
    """Minimise the sum of the agents' objectives over a connected networkx graph.

    Args:
        objectives: one for each node, in the graph's order or by node. Each has `dim`,
            `value(x)` and usually `gradient(x)`; `matrix` and `target` make it a coupled block.
            Agents that join by `changes` come after the graph's nodes.
        backend: "processes", "sim" or "ray".
        out: a folder for the result files and checkpoints; by default nothing is kept.
        resume: go on with the run in `out`.
        start: an earlier result, or its folder, at whose x the agents begin.
        progress: whether to draw a bar; by default only on a terminal and in a notebook.
        callback: gets a `Progress` for each round. It stops the run by raising StopIteration.
        dashboard: serve the live dashboard, on loopback or at "HOST:PORT", and print its link.
        options: `method`, `beta`, `lease`, `tolerance` and `max_rounds`; for minibatches
            `local_steps`, `learning_rate`, `batch_size` and `bits`; and the run file's
            `clock`, `recovery`, `faults`, `changes`, `processes` and `seed`.

    Raises:
        InputError: the input cannot be used. A run that begins returns a result, however it ends.
    """
    how = _Execution(backend, out, resume, start, progress, callback, dashboard)
    return _wait(lambda stop: how.execute(job_for(objectives, graph, options), stop))


async def solve_async(
    objectives: Sequence[Any] | Mapping[Any, Any],
    graph: Any,
    *,
    backend: str = DEFAULT_BACKEND,
    out: AnyPath | None = None,
    resume: bool = False,
    start: Start | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    dashboard: bool | str = False,
    **options: Any,
) -> Result:
    """`solve`, without blocking the event loop. Cancelling it interrupts the run."""
    how = _Execution(backend, out, resume, start, progress, callback, dashboard)
    return await _await(lambda stop: how.execute(job_for(objectives, graph, options), stop))


def run(
    run_file: AnyPath | Mapping[str, Any],
    *,
    backend: str = DEFAULT_BACKEND,
    out: AnyPath | None = None,
    resume: bool = False,
    start: Start | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    dashboard: bool | str = False,
    overrides: Sequence[str] = (),
) -> Result:
    """Carry out a run file, or a mapping with its keys.

    `overrides` are as `--set` takes them, and the other keywords are those of `solve`.
    """
    how = _Execution(backend, out, resume, start, progress, callback, dashboard)
    return _wait(lambda stop: how.execute(how.read(run_file, overrides), stop))


async def run_async(
    run_file: AnyPath | Mapping[str, Any],
    *,
    backend: str = DEFAULT_BACKEND,
    out: AnyPath | None = None,
    resume: bool = False,
    start: Start | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    dashboard: bool | str = False,
    overrides: Sequence[str] = (),
) -> Result:
    """`run`, without blocking the event loop. Cancelling it interrupts the run."""
    how = _Execution(backend, out, resume, start, progress, callback, dashboard)
    return await _await(lambda stop: how.execute(how.read(run_file, overrides), stop))


@dataclass(frozen=True)
class _Given:
    """An agent's share, as the caller made it."""

    local: Any

    def summarize(self, problem: Mapping[str, Any], agent: Agent) -> None:
        return None

    def build(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled | None
    ) -> LocalProblem:
        return adopt(self.local)

    def measure(self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled) -> None:
        return None

    def evaluate(self, *_: object) -> NoReturn:
        raise InputError("only a problem with a table has a model to evaluate")


def _sections(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `solve`, as the sections of a run file."""
    known = (*_SHORTHANDS, *Options.model_fields)
    if unknown := [keyword for keyword in options if keyword not in known]:
        raise InputError(f"unknown keyword {quoted(unknown[0])}; {suggestion(unknown[0], known)}")
    sections = {key: value for key, value in options.items() if key not in _SHORTHANDS}
    for keyword, (section, key) in _SHORTHANDS.items():
        if keyword in options:
            given = sections.get(section, {})
            given = algorithm_keys(given) if section == "algorithm" else given
            # Any other value stays as it is, for the schema to refuse by name.
            if isinstance(given, Mapping):
                sections[section] = {**given, key: options[keyword]}
    return sections


def job_for(
    objectives: Sequence[Any] | Mapping[Any, Any], graph: Any, options: Mapping[str, Any]
) -> Job:
    from networkx import Graph

    if not isinstance(graph, Graph):
        raise InputError(
            f"the graph must be a networkx graph, not a {type(graph).__name__}; "
            "networkx.Graph(edges) makes one"
        )
    parsed, topology = parse_options(_sections(options)), from_networkx(graph)
    agents = with_planned(topology, parsed.changes).agents
    joining = len(agents) - len(topology.agents)
    also = f" and {counted(joining, 'newcomer')}" if joining else ""
    if isinstance(objectives, Mapping):
        given = {str(node): objective for node, objective in objectives.items()}
        if odd := given.keys() ^ set(agents):
            raise InputError(
                f"give one objective for each node{also}; {listing(sorted(odd))} differ"
            )
    elif len(listed := list(objectives)) == len(agents):
        given = dict(zip(agents, listed, strict=True))
    else:
        raise InputError(
            f"there are {counted(len(listed), 'objective')} for "
            f"{counted(len(topology.agents), 'node')}{also}; give one for each"
        )
    return Job(parsed, topology, {}, {agent: _Given(given[agent]) for agent in agents})


def _read_job(
    run_file: AnyPath | Mapping[str, Any], overrides: Sequence[str], resumed: RunFolder | None
) -> Job:
    if not isinstance(run_file, Mapping):
        return job_of(load(Path(run_file), overrides), resumed)
    if overrides:
        raise InputError("`overrides` are for files; change the mapping itself")
    return job_of(parse(run_file, Path()), resumed)


@dataclass(frozen=True)
class _Execution:
    """The keywords that `solve` and `run` share."""

    backend: str
    out: AnyPath | None
    resume: bool
    start: Start | None
    progress: bool | None
    callback: Callback | None
    dashboard: bool | str

    def read(self, run_file: AnyPath | Mapping[str, Any], overrides: Sequence[str]) -> Job:
        resumed = RunFolder(Path(self.out)) if self.resume and self.out is not None else None
        before = want_bar(is_interactive() if self.progress is None else bool(self.progress))
        try:
            return _read_job(run_file, overrides, resumed)
        finally:
            want_bar(before)

    def execute(self, job: Job, stop: threading.Event) -> Result:
        folder = None if self.out is None else RunFolder(Path(self.out))
        bar = is_interactive() if self.progress is None else bool(self.progress)
        observer = Observer(self.callback, job.options.stop.max_rounds, bar=bar)
        watched = observer if bar or self.callback is not None else None
        job = warm_started(job, self.start)
        launch = Launch(job, folder, stop=stop, dashboard=self._dashboard(), observer=watched)
        with closing(observer):
            result = execute(launch, self.backend, resume=self.resume)
        if observer.error is not None:
            raise observer.error
        return result

    def _dashboard(self) -> DashboardSettings | None:
        if isinstance(self.dashboard, str):
            return DashboardSettings(listen=self.dashboard)
        if self.dashboard not in (True, False, None):
            raise InputError(f'`dashboard` is True, False or "HOST:PORT", not {self.dashboard!r}')
        return DashboardSettings() if self.dashboard else None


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
