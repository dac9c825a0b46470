"""The commands that look at a run, live or ended, and that change or stop it."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from protocol import exits
from proxmesh.cli.commands.deploy import Certs, TokenFile

CoordinatorUrl = Annotated[
    str, typer.Argument(metavar="URL", help="The coordinator's URL, or a viewer link.")
]


def status(
    url: CoordinatorUrl,
    as_json: Annotated[bool, typer.Option("--json", help="Print all of it, as JSON.")] = False,
    token_file: TokenFile = None,
    certs_folder: Certs = None,
) -> None:
    """Say how far a run has come, and which agent holds it up.

    Example: proxmesh status ws://127.0.0.1:7700
    """
    from proxmesh.cli.status import describe_status, fetch_status
    from proxmesh.security.credentials import read_credentials

    with _failing_if_unanswered():
        run = fetch_status(url, read_credentials(token_file, certs_folder))
    typer.echo(json.dumps(run.model_dump(), indent=2) if as_json else describe_status(run))


def stop(url: CoordinatorUrl, token_file: TokenFile = None, certs_folder: Certs = None) -> None:
    """End a live run so that it can be resumed. It needs the run's token or a certificate.

    Example: proxmesh stop ws://hub:7700 --token-file token
    """
    from protocol.commands import STOP
    from proxmesh.cli.remote import Remote
    from proxmesh.cli.remote_control import send_command, wait_for_end
    from proxmesh.security.credentials import read_credentials
    from proxpda.wording import printable

    remote = Remote(url, read_credentials(token_file, certs_folder))
    with _failing_if_unanswered():
        typer.echo(printable(send_command(remote, STOP)))
        wait_for_end(remote)
    typer.echo("the coordinator has left; an unfinished run goes on with --resume")


def change(
    url: CoordinatorUrl,
    join: Annotated[str | None, typer.Option(metavar="ID", help="Admit a new agent.")] = None,
    links: Annotated[
        list[str] | None, typer.Option(metavar="ID,ID", help="The new agent's neighbours.")
    ] = None,
    leave: Annotated[str | None, typer.Option(metavar="ID", help="Go on without an agent.")] = None,
    link: Annotated[
        list[str] | None, typer.Option(metavar="ID,ID", help="Add a link; may be repeated.")
    ] = None,
    unlink: Annotated[
        list[str] | None, typer.Option(metavar="ID,ID", help="Remove a link; may be repeated.")
    ] = None,
    token_file: TokenFile = None,
    certs_folder: Certs = None,
) -> None:
    """Change a live run's members or links. It needs the run's token or a certificate.

    Example: proxmesh change ws://hub:7700 --join east --links north,south --token-file token
    """
    from proxmesh.cli.changing import change_of, request_change
    from proxmesh.cli.remote import Remote
    from proxmesh.security.credentials import read_credentials
    from proxpda.wording import printable

    asked = change_of(join, links or (), leave, link or (), unlink or ())
    remote = Remote(url, read_credentials(token_file, certs_folder))
    with _failing_if_unanswered():
        typer.echo(printable(request_change(remote, asked)))


@contextmanager
def _failing_if_unanswered() -> Iterator[None]:
    from proxmesh.cli.remote import Unanswered
    from proxpda.wording import printable

    try:
        yield
    except Unanswered as error:
        typer.echo(f"error: {printable(str(error))}", err=True)
        raise typer.Exit(exits.FAILED) from None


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
    from proxmesh.web.report.export import export

    typer.echo(f"wrote {export(runs, out, figures or ())}")


COMMANDS: list[Callable[..., None]] = [status, change, stop, report]
