"""The commands that write the files of a deployment."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from proxmesh.cli.commands.options import (
    Dashboard,
    Overrides,
    RunFileArgument,
    Start,
    start_logging,
)
from proxpda.errors import InputError
from proxpda.wording import counted, quoted


def certs(
    run_file: RunFileArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the CA and the folders.")] = Path(
        "certs"
    ),
    days: Annotated[
        int, typer.Option(metavar="N", min=1, max=3650, help="How long they are valid.")
    ] = 365,
    renew: Annotated[
        bool, typer.Option("--renew", help="Replace valid certificates too. The CA is kept.")
    ] = False,
    newcomers: Annotated[
        list[str] | None,
        typer.Option("--join", metavar="ID", help="Also for an agent that is to join the run."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Issue a CA, and certificates for the coordinator and each agent, for mutual TLS.

    Example: proxmesh certs run.yaml --out certs
    """
    from protocol.model import AGENT_ID_CHARS_MAX
    from proxmesh.data.job import with_planned
    from proxmesh.data.topology import topology_of
    from proxmesh.runfile import load
    from proxmesh.security.certs import AUTHORITY_FOLDER, issue_all

    run = load(run_file, overrides or ())
    planned = with_planned(topology_of(run), run.changes).agents
    if odd := [agent for agent in newcomers or () if not 0 < len(agent) <= AGENT_ID_CHARS_MAX]:
        raise InputError(f"--join {quoted(odd[0])}: an id has 1 to {AGENT_ID_CHARS_MAX} characters")
    agents = tuple(dict.fromkeys([*planned, *(newcomers or ())]))
    issued = issue_all(out, agents, days, renew=renew)
    kept = len(agents) + 1 - len(issued)
    typer.echo(f"Issued {counted(len(issued), 'certificate')}, and kept {kept:,}.")
    for folder in issued:
        typer.echo(f"  {folder}")
    typer.echo(
        "Copy each folder to its owner's machine, and give it there as --certs DIR.\n"
        f"Keep {out / AUTHORITY_FOLDER} to yourself: its key can issue more."
    )


def compose(
    run_file: RunFileArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The Compose project's folder.")],
    overrides: Overrides = None,
    dashboard: Dashboard = False,
    start: Start = None,
    include: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="A file beside the factory that it reads; {agent} is the id."
        ),
    ] = None,
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="PACKAGE", help="A library that the factory imports."),
    ] = None,
) -> None:
    """Write a Docker Compose project with a container for each agent.

    Example: proxmesh compose run.yaml --out project && cd project && docker-compose up
    """
    from proxmesh.compose.project import write_project
    from proxmesh.runfile import load

    start_logging(quiet=True, as_json=False)
    run = load(run_file, overrides or ())
    agents = write_project(
        run, out, dashboard=dashboard, include=include or (), require=require or (), start=start
    )
    typer.echo(
        f"Wrote a project with a coordinator and {counted(agents, 'agent')}. Start it with:\n"
        f"  cd {shlex.quote(str(out))} && docker-compose up"
    )
