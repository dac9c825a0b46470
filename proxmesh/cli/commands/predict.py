"""The command that applies a run's model to a table."""

from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from proxmesh.cli.commands.options import start_logging
from proxmesh.data.policies import DEFAULT_UNSEEN, Policy
from proxpda.errors import InputError
from proxpda.wording import counted, printable, quoted

_POLICIES = "|".join(get_args(Policy))


def predict(
    run_dir: Annotated[
        Path,
        typer.Argument(
            metavar="RUN_DIR", help="The coordinator's folder, an agent's, or a model.json."
        ),
    ],
    table: Annotated[Path, typer.Argument(metavar="FILE", help="The rows to predict.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="Gets a row for each row of FILE.")],
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Carry a column along, such as an id."),
    ] = None,
    missing: Annotated[
        str | None,
        typer.Option(metavar=_POLICIES, help="For an empty cell. Default: as in the run."),
    ] = None,
    unseen: Annotated[
        str, typer.Option(metavar=_POLICIES, help="For a category that training never saw.")
    ] = DEFAULT_UNSEEN,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="How to read FILE, such as decimal=,"),
    ] = None,
) -> None:
    """Predict each row of a table with a run's model. If it has the label, score it too.

    Example: proxmesh predict results new.csv --out predictions.csv --keep id
    """
    import logging

    from proxmesh.data.problems.model_pass import ModelPass
    from proxmesh.results.model import Model
    from proxmesh.results.model_tables import score_lines
    from proxmesh.results.predictions import write_predictions

    start_logging(quiet=False, as_json=False)
    model, kept = Model.load(run_dir), list(dict.fromkeys(keep or ()))
    _require_replaceable(out, table, run_dir)
    policies: Any = missing, unseen
    model_pass = ModelPass(model.file, policies[0], policies[1], _reading(overrides or []))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        rows = write_predictions(model, model_pass.parts(table, kept, scored=True), kept, out)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}; choose another --out") from None
    for note in model_pass.notes():
        logging.getLogger("proxmesh").warning("%s", note)
    lines = [f"predicted {quoted(model.file.label)} for {counted(rows, 'row')}, in {out}"]
    if scores := model_pass.scores():
        lines += score_lines({"with a label": scores})
    typer.echo(printable("\n".join(lines)))


def _reading(overrides: list[str]) -> dict[str, Any]:
    reading: dict[str, Any] = {}
    for override in overrides:
        key, equals, value = override.removeprefix("problem.").partition("=")
        if not equals:
            raise InputError(f"--set {quoted(override)} must be KEY=VALUE, such as delimiter=tab")
        reading[key] = value.split(",") if key == "missing_values" else value
    return reading


def _require_replaceable(out: Path, table: Path, run_dir: Path) -> None:
    if not out.exists():
        return
    if not out.is_file():
        raise InputError(f"--out {out} is no plain file; name the CSV file to write")
    stored = [run_dir / name for name in ("model.json", "result.json", "history.csv")]
    if any(path.exists() and out.samefile(path) for path in (table, run_dir, *stored)):
        raise InputError(f"--out {out} would replace the table or the run; choose another name")
