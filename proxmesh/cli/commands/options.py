"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from proxmesh.web.dashboard.settings import DashboardSettings

if TYPE_CHECKING:
    from proxmesh.runtime.logs import Display

RunFileArgument = Annotated[Path, typer.Argument(metavar="RUN.yaml", help="The run file.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the run file."),
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The run's folder. Default: a new one in runs/."),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on with the run in --out, or the newest in runs/.")
]
Start = Annotated[
    Path | None, typer.Option("--start", metavar="DIR", help="Begin at an earlier run's result.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Log only warnings and errors.")]
JsonLogs = Annotated[
    bool,
    typer.Option("--json-logs", envvar="PROXMESH_JSON_LOGS", help="Log a JSON object a line."),
]
Dashboard = Annotated[bool, typer.Option("--dashboard", help="Serve a live dashboard.")]
DashboardListen = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Where the dashboard listens.")
]
DashboardStay = Annotated[
    bool, typer.Option("--dashboard-stay", help="Keep the dashboard up after the run.")
]
DashboardFaults = Annotated[
    bool, typer.Option("--allow-faults", help="Let the dashboard's buttons inject faults.")
]


def dashboard_settings(
    asked: bool, listen: str | None, stay: bool, allow_faults: bool
) -> DashboardSettings | None:
    return (
        DashboardSettings(listen, stay, allow_faults)
        if asked or listen or stay or allow_faults
        else None
    )


def start_logging(*, quiet: bool, as_json: bool) -> "Display":
    import logging

    from proxmesh.runtime.logs import Display

    display = Display(logging.WARNING if quiet else logging.INFO, as_json)
    display.apply()
    return display
