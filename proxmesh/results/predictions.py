"""The CSV file that `proxmesh predict` writes."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from proxhost.storage import replacing
from proxmesh.data.problems.model_pass import Part
from proxmesh.results.model import Model
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import listing

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[-+]([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def write_predictions(model: Model, parts: Iterable[Part], keep: Sequence[str], out: Path) -> int:
    """Returns the number of rows. `out` appears only once it is whole."""
    own = ["prediction"]
    if len(model.classes) == 2:
        own.append("probability")
    if model.classes and not model.file.positive:
        own += [f"probability_{name}" for name in model.classes]
    if clash := [name for name in keep if name in own]:
        raise InputError(f"can't keep {listing(clash)}: the output has a column of that name")
    count = 0
    with replacing(out) as file:
        file.write(_csv([map(inert, [*keep, *own])]))
        for part in parts:
            kept = (map(inert, column) for column in part.kept)
            file.write(_csv(zip(*kept, *_columns(model, part.predicted), strict=True)))
            count += len(part.predicted)
    return count


def inert(cell: str) -> str:
    """With a quote in front if a spreadsheet would take it for a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def _columns(model: Model, predicted: Array) -> list[list[str]]:
    if not model.classes:
        return [_numbers(predicted)]
    names = np.array([*map(inert, model.classes), ""], dtype=object)
    chosen = names[np.where(np.isnan(predicted[:, 0]), -1, predicted.argmax(axis=1))].tolist()
    shown = [1] * (len(model.classes) == 2)
    shown += [] if model.file.positive else range(len(model.classes))
    return [chosen, *(_numbers(predicted[:, place]) for place in shown)]


def _numbers(values: Array) -> list[str]:
    return ["" if text == "nan" else text for text in map(repr, values.tolist())]


def _csv(rows: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="replace")
