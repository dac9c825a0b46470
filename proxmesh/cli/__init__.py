"""The `proxmesh` command."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from protocol import exits
from proxmesh import __version__
from proxmesh.cli.commands import chaos, deploy, files, local, predict, watch
from proxmesh.runtime.threads import ONE_THREAD


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help would show `<bool>` beside a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: tuple[Callable[..., None], ...] = (
    local.demo,
    local.run,
    predict.predict,
    files.init,
    files.check,
    files.schema,
    chaos.chaos,
    *deploy.COMMANDS,
    *watch.COMMANDS,
)
for command in _COMMANDS:
    app.command(cls=_Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"proxmesh {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Peer agents solve one nonconvex problem over websockets, by Prox-PDA.

    Example: proxmesh demo
    """


def main() -> None:
    os.environ.update(ONE_THREAD)  # Before numpy is imported; later it would be ignored.
    try:
        app(prog_name="proxmesh")
    except (ValueError, OSError) as error:
        from protocol.address import SetupError
        from proxmesh.runtime.recorder import StorageError
        from proxpda.errors import InputError

        if not isinstance(error, InputError | SetupError | StorageError):
            raise
        _fail(error, exits.FAILED if isinstance(error, StorageError) else exits.BAD_INPUT)


def _fail(error: Exception, status: int) -> NoReturn:
    from proxpda.wording import printable

    log = logging.getLogger("proxmesh")
    if log.handlers:
        log.error("%s", error)
    else:
        print(f"error: {printable(str(error))}", file=sys.stderr)
    sys.exit(status)
