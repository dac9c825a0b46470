"""The commands that look at a run, live or ended."""

from collections.abc import Callable
from typing import Annotated

import typer

from protocol import exits
from proxmesh.commands.deploy import TokenFile


def status(
    url: Annotated[
        str, typer.Argument(metavar="URL", help="The coordinator's URL, or a viewer link.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print all of it, as JSON.")] = False,
    token_file: TokenFile = None,
) -> None:
    """Say how far a run has come, and which agent holds it up.

    Example: proxmesh status ws://127.0.0.1:7700
    """
    from proxmesh.credentials import read_credentials
    from proxmesh.logs import printable
    from proxmesh.status import Unanswered, describe_status, fetch_status

    try:
        run = fetch_status(url, read_credentials(token_file))
    except Unanswered as error:
        typer.echo(f"error: {printable(str(error))}", err=True)
        raise typer.Exit(exits.FAILED) from None
    typer.echo(run.model_dump_json(indent=2) if as_json else describe_status(run))


COMMANDS: list[Callable[..., None]] = [status]
