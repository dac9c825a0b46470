"""The commands that run a whole network from this machine."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from proxmesh.cli.commands.options import (
    Dashboard,
    DashboardFaults,
    DashboardListen,
    DashboardStay,
    JsonLogs,
    Out,
    Overrides,
    Quiet,
    Resume,
    RunFileArgument,
    Start,
    dashboard_settings,
    start_logging,
)
from proxmesh.cli.commands.out import folder_for
from proxmesh.runtime import BACKENDS, DEFAULT_BACKEND
from proxmesh.web.dashboard.settings import DashboardSettings

if TYPE_CHECKING:
    from proxmesh.data.job import Job
    from proxmesh.results.folder import RunFolder
    from proxmesh.results.result import Result
    from proxmesh.runtime.logs import Display

_DEMO = {
    "topology": "ring:6",
    "problem": {"kind": "logistic", "data": "sklearn:breast_cancer"},
}
#: At full speed the demo would be over before a browser has opened the link.
_WATCHED = {"clock": {"pace": 0.2}}
_FEATURES_SHOWN = 3


def run(
    run_file: RunFileArgument,
    backend: Annotated[
        str, typer.Option(metavar="|".join(BACKENDS), help="Where the agents run.")
    ] = DEFAULT_BACKEND,
    out: Out = None,
    overrides: Overrides = None,
    resume: Resume = False,
    start: Start = None,
    dashboard: Dashboard = False,
    dashboard_listen: DashboardListen = None,
    dashboard_stay: DashboardStay = False,
    allow_faults: DashboardFaults = False,
    quiet: Quiet = False,
    json_logs: JsonLogs = False,
) -> None:
    """Run a coordinator and all its agents.

    Example: proxmesh run run.yaml --out results --set algorithm.name=prox-gpda
    """
    from proxmesh.results.resuming import job_of
    from proxmesh.results.warm_start import warm_started
    from proxmesh.runfile import load

    display = start_logging(quiet=quiet, as_json=json_logs)
    loaded = load(run_file, overrides or ())
    watch = dashboard_settings(dashboard, dashboard_listen, dashboard_stay, allow_faults)
    folder = folder_for(out, run_file.stem, resume=resume)
    job = warm_started(job_of(loaded, folder if resume else None), start)
    finish(_execute(job, folder, display, backend, watch, resume=resume))


def demo(
    out: Out = None,
    dashboard: Dashboard = False,
    dashboard_listen: DashboardListen = None,
    dashboard_stay: DashboardStay = False,
    allow_faults: DashboardFaults = False,
) -> None:
    """Train a nonconvex logistic model on the breast cancer data, with six agent processes.

    Example: proxmesh demo
    """
    from proxmesh.data.job import Job
    from proxmesh.runfile import parse

    display = start_logging(quiet=False, as_json=False)
    watch = dashboard_settings(dashboard, dashboard_listen, dashboard_stay, allow_faults)
    job = Job.of(parse(_DEMO | _WATCHED if watch else _DEMO, Path()))
    typer.echo(
        f"{len(job.topology.agents)} agent processes on a ring each hold a share of the Wisconsin "
        "breast cancer data,\nand train one logistic model with a nonconvex penalty."
    )
    result = _execute(job, folder_for(out, "demo", resume=False), display, DEFAULT_BACKEND, watch)
    if result.success:
        weights = dict(zip(result.details["coefficients"], abs(result.x_mean), strict=False))
        strongest = sorted(weights, key=weights.__getitem__, reverse=True)[:_FEATURES_SHOWN]
        typer.echo(f"The features that weigh most: {', '.join(strongest)}.")
    finish(result, brief=True)


def _execute(
    job: "Job",
    folder: "RunFolder",
    display: "Display",
    backend: str,
    dashboard: DashboardSettings | None = None,
    *,
    resume: bool = False,
) -> "Result":
    from proxmesh.runtime.backends import Launch, execute
    from proxmesh.runtime.serving.loop import STOP_SIGNALS
    from proxmesh.runtime.signals import stop_on

    with stop_on(*STOP_SIGNALS) as stop:
        return execute(Launch(job, folder, display, stop, dashboard), backend, resume=resume)


def finish(result: "Result", *, brief: bool = False) -> None:
    """Say how the run ended, and exit accordingly."""
    from proxmesh.results.summary import summary

    typer.echo(summary(result, brief=brief))
    raise typer.Exit(result.exit_status)
