"""The commands that deal with run files and start no run."""

import contextlib
import json
import shlex
import sys
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from proxpda.errors import InputError


def check(
    run_file: Annotated[Path, typer.Argument(metavar="RUN.yaml", help="The run file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the run file."),
    ] = None,
) -> None:
    """Read a run file and all that it names, run nothing, and show what was understood.

    Example: proxmesh check run.yaml --set problem.label=diagnosis
    """
    from proxmesh.cli.check import as_text, collected_notes, examine
    from proxmesh.runfile import load

    # A factory's own prints must not get into the JSON.
    with collected_notes() as notes, contextlib.redirect_stdout(sys.stderr):
        findings = examine(load(run_file, overrides or ()))
    findings["notes"] = notes
    typer.echo(json.dumps(findings, indent=2) if as_json else as_text(findings))


def init(
    path: Annotated[
        Path, typer.Argument(metavar="RUN.yaml", help="The file, or its folder.")
    ] = Path("run.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented run file that works as it is.

    Example: proxmesh init run.yaml && proxmesh run run.yaml
    """
    starter = resources.files("proxmesh.runfile").joinpath("starter.yaml").read_bytes()
    try:
        path = path / "run.yaml" if path.is_dir() else path
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another name, or replace it with --force")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(starter)
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}") from None
    typer.echo(f"Wrote {path}. Edit it, then try: proxmesh check {shlex.quote(str(path))}")


def schema() -> None:
    """Print the JSON Schema of run files, for editors.

    Example: proxmesh schema > proxmesh.schema.json
    """
    from proxmesh.runfile.json_schema import json_schema

    typer.echo(json.dumps(json_schema(), indent=2))
