"""The commands that look at a run, live or ended."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from protocol import exits
from proxmesh.commands.deploy import Certs, TokenFile


def status(
    url: Annotated[
        str, typer.Argument(metavar="URL", help="The coordinator's URL, or a viewer link.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print all of it, as JSON.")] = False,
    token_file: TokenFile = None,
    certs_folder: Certs = None,
) -> None:
    """Say how far a run has come, and which agent holds it up.

    Example: proxmesh status ws://127.0.0.1:7700
    """
    from proxmesh.credentials import read_credentials
    from proxmesh.logs import printable
    from proxmesh.status import Unanswered, describe_status, fetch_status

    try:
        run = fetch_status(url, read_credentials(token_file, certs_folder))
    except Unanswered as error:
        typer.echo(f"error: {printable(str(error))}", err=True)
        raise typer.Exit(exits.FAILED) from None
    typer.echo(json.dumps(run.model_dump(), indent=2) if as_json else describe_status(run))


def report(
    runs: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="The folders of one or more runs.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="A page (.html), or a figure (.png, .svg, .pdf). "
            "Default: report.html in DIR, or comparison.html.",
        ),
    ] = None,
    figures: Annotated[
        list[str] | None,
        typer.Option(
            "--figure",
            metavar="gap|consensus_error|objective|beta",
            help="What a figure shows; may be repeated. Default: all four.",
        ),
    ] = None,
) -> None:
    """Draw a run or compare runs, as a page or as a figure for a paper.

    Example: proxmesh report runs/ring runs/star --out gap.svg --figure gap
    """
    from proxmesh.report.export import export

    typer.echo(f"wrote {export(runs, out, figures or ())}")


COMMANDS: list[Callable[..., None]] = [status, report]
