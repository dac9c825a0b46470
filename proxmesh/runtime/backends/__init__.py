"""The ways to run a whole job from one place."""

import tempfile
import threading
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from proxmesh.data.job import Job
from proxmesh.results.folder import RunFolder
from proxmesh.results.result import Result
from proxmesh.results.resuming import prepare_resume
from proxmesh.runtime import BACKENDS
from proxmesh.runtime.import_path import import_own
from proxmesh.runtime.logs import Display
from proxmesh.runtime.observer import Observer
from proxmesh.web.dashboard.settings import DashboardSettings
from proxpda.errors import InputError
from proxpda.wording import quoted, suggestion


@dataclass(frozen=True)
class Launch:
    job: Job
    #: None writes nothing.
    folder: RunFolder | None
    display: Display = field(default_factory=Display)
    #: Set from any thread or a signal handler, it ends the run as `interrupted`.
    stop: threading.Event = field(default_factory=threading.Event)
    dashboard: DashboardSettings | None = None
    #: The folder's lock, for child processes to hold.
    lock: int | None = None
    observer: Observer | None = None


def execute(launch: Launch, backend: str, *, resume: bool = False) -> Result:
    if backend not in BACKENDS:
        raise InputError(f"unknown back end {quoted(backend)}; {suggestion(backend, BACKENDS)}")
    if launch.dashboard and backend == "sim":
        raise InputError("the simulator has no dashboard; use --backend processes")
    if resume and launch.folder is None:
        raise InputError("there is nothing to resume without the run's folder; give `out`")
    run = import_own(f"{__name__}.{backend}").launch
    with ExitStack() as stack:
        folder = launch.folder
        if folder is None and backend != "sim":
            folder = RunFolder(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        lock = None if folder is None else stack.enter_context(folder.claimed(resume=resume))
        stored = prepare_resume(launch.job, folder) if folder and resume else None
        result: Result = stored or run(replace(launch, folder=folder, lock=lock))
    return replace(result, out=launch.folder.path if launch.folder else None)
