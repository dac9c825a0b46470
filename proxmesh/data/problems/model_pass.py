"""One pass of a model over a file, a DataFrame or an array, a part at a time."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
from pydantic import ValidationError

from protocol.summary import name_key, tidy
from proxmesh.data.policies import Policy
from proxmesh.data.problems.model_file import ModelFile
from proxmesh.data.problems.predictor import Predictor
from proxmesh.data.problems.selection import without_stated_numbers
from proxmesh.data.tables import Table, read_blocks
from proxmesh.data.tables.frames import frame_names, from_columns, read_frame
from proxmesh.data.tables.table import positional_names, row_numbers
from proxmesh.runfile.frames import is_frame
from proxmesh.runfile.problem import Reading
from proxmesh.scoring.scorer import Guess, Rows, Scores, Sums
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import counted, listing, quoted, suggestion

#: The options that describe one file, where the others say what its cells mean.
_LAYOUT = {"header": None, "skip": 0, "delimiter": None, "encoding": None, "sheet": None}


class Part(NamedTuple):
    #: What the model's kind predicts for each row; NaN where it is dropped.
    predicted: Array
    #: The columns to keep, as the file has them.
    kept: list[Sequence[str]]


class ModelPass:
    def __init__(
        self, model: ModelFile, missing: Policy | None, unseen: Policy, reading: Mapping[str, Any]
    ) -> None:
        """`reading` replaces some of the options that the training files were read with."""
        for name, policy in (("missing", missing or model.missing), ("unseen", unseen)):
            if policy not in get_args(Policy):
                raise InputError(
                    f"`{name}` is {quoted(policy)}; {suggestion(policy, get_args(Policy))}"
                )
        known = [
            key for key in Reading.model_fields if key not in ("one_hot", "drop", "table_rules")
        ]
        for key in reading.keys() - known:
            raise InputError(f"unknown option {quoted(key)}; {suggestion(key, known)}")
        try:
            self._problem = model.problem(**reading)
        except ValidationError as error:
            found = error.errors()[0]
            raise InputError(f"the option {quoted(found['loc'][1])}: {found['msg']}") from None
        self._model, self._reading = model, reading
        self._predictor = Predictor(model, missing or model.missing, unseen)
        self._edges: Array | None = None
        self._sums: list[Sums] = []
        self._unscored = self._guessed = ""

    def parts(self, data: Any, keep: Sequence[str] = (), *, scored: bool) -> Iterator[Part]:
        for table in self._tables(data, keep):
            kept = [_texts(table, name) for name in keep]
            table = without_stated_numbers(table, self._problem)
            linear = self._predictor.linear(table)
            if scored and not self._unscored:
                self._score(table, linear)
            with np.errstate(invalid="ignore"):
                predicted = self._problem.predict(linear)
            yield Part(predicted, kept)

    def scores(self) -> Scores | None:
        """Of the rows so far that had a label, if any did."""
        return self._problem.scorer.scores(self._sums) if self._sums else None

    def notes(self) -> list[str]:
        notes = [*self._predictor.notes(), *filter(None, [self._guessed, self._unscored])]
        if self._model.status != "converged":
            notes.append(f"this model's run ended as {self._model.status}, and had not converged")
        return notes

    def _score(self, table: Table, linear: Array) -> None:
        try:
            rows = self._predictor.labelled(table, linear)
        except InputError as error:  # The predictions don't depend on the labels.
            self._sums, self._unscored = [], f"nothing is scored: {error}"
            return
        if rows is not None and len(rows.targets):
            if self._edges is None:
                scorer = self._problem.scorer
                self._edges = scorer.edges(_guess(rows), 1)
                if not scorer.is_sure(first := [scorer.sums(rows, self._edges)]):
                    self._edges = scorer.finer_edges(first, self._edges)
            self._sums.append(self._problem.scorer.sums(rows, self._edges))

    def _tables(self, data: Any, keep: Sequence[str]) -> Iterator[Table]:
        if isinstance(data, str | PathLike):
            return self._from_file(Path(data), keep)
        if is_frame(data):
            names = tuple(map(str, frame_names(data)))
            if self._goes_by_position(names):
                return iter([self._from_array(np.asarray(data))])
            unused = self._unused(names)
            return iter([read_frame(data, "the DataFrame", unused)])
        if isinstance(data, Mapping):
            columns = [np.atleast_1d(np.array(column, dtype=object)) for column in data.values()]
            if len(set(map(len, columns))) > 1:
                raise InputError("the columns must all have the same length")
            return iter([from_columns(list(map(str, data)), columns, "the data", self._problem)])
        return iter([self._from_array(data)])

    def _unused(self, names: Iterable[str]) -> Reading:
        """Options under which those of these columns that the model has no use for are not read."""
        model = self._model
        used = {name_key(name or "") for name in (*model.needed, model.label, model.weights)}
        unused = tuple(name for name in names if name_key(tidy(name)) not in used)
        return self._problem.model_copy(update={"drop": unused})

    def _from_array(self, data: Any) -> Table:
        sparse = hasattr(data, "tocsr")
        array = data if sparse or isinstance(data, np.ndarray) else np.array(data, dtype=object)
        if array.dtype.names:
            names = array.dtype.names
            return from_columns(names, [array[name] for name in names], "the array", self._problem)
        names = self._names_by_position(array.shape[1]) if array.ndim == 2 else None
        if names is None:
            needed = self._model.needed
            raise InputError(
                f"the array has the shape {array.shape}, but the model needs rows × "
                f"{counted(len(needed), 'column')}: {listing(needed)}"
            )
        if not sparse:
            return from_columns(names, list(array.T), "the array", self._problem)
        cells = data.tocsr().astype(float)
        return Table("the array", tuple(names), cells, row_numbers(cells.shape[0]), unit="row")

    def _from_file(self, path: Path, keep: Sequence[str]) -> Iterator[Table]:
        """The file may be laid out as the training files were, or in whatever way it shows."""
        trained = self._problem.model_copy(update={"drop": ()})
        plain = trained.model_copy(
            update={key: value for key, value in _LAYOUT.items() if key not in self._reading}
        )
        try:
            return self._blocks(path, trained, keep)
        except InputError:
            if plain == trained:
                raise
        return self._blocks(path, plain, keep)

    def _blocks(self, path: Path, options: Reading, keep: Sequence[str]) -> Iterator[Table]:
        """Raises at once unless the first block has the model's columns."""
        model = self._model
        used = [*model.needed, model.label, *filter(None, [model.weights])]
        blocks = read_blocks(path, options, keep, used)
        first = next(blocks)
        if not first.indexed and self._goes_by_position(first.names):
            names = self._names_by_position(len(first.names))
            if names is None:
                raise InputError(
                    f"{path} has no header and {counted(len(first.names), 'column')}, so they "
                    f"can't be matched with the model's {len(model.columns):,}; lay it out as the "
                    "training files were, with or without the label"
                )
            one_hot = tuple(at for at, name in enumerate(names) if name in model.categories)
            blocks = itertools.chain([first], blocks)
            if names != list(first.names) and one_hot:
                blocks = read_blocks(path, options.model_copy(update={"one_hot": one_hot}), keep)
            return (_renamed(table, names) for table in blocks)
        self._predictor.require_columns(first)
        return itertools.chain([first], blocks)

    def _goes_by_position(self, names: tuple[str, ...]) -> bool:
        """Names are surer than positions, so only a model that knows no names does without."""
        headless = names == positional_names(len(names))
        return headless and all(map(str.isdecimal, self._model.columns))

    def _names_by_position(self, width: int) -> list[str] | None:
        """What `width` unnamed columns are: those of training, or those left without the label."""
        model = self._model
        needed = list(model.needed)
        whole = [*needed, *filter(None, [model.weights]), *model.dropped, model.label]
        if not all(map(str.isdecimal, whole)):
            layouts = [needed, [*needed, model.label]]
        else:
            whole.sort(key=int)
            unlabelled = [name for name in whole if name != model.label]
            layouts = [whole, unlabelled, needed]
            if len(needed) < width == len(unlabelled):
                self._guessed = (
                    f"the rows have no header and one column fewer than in training; the one "
                    f"that is lacking was taken to be the label, column {model.label}"
                )
        return next((names for names in layouts if len(names) == width), None)


def _renamed(table: Table, names: list[str]) -> Table:
    return replace(table, names=tuple(names))


def _texts(table: Table, name: str) -> Sequence[str]:
    found = {name_key(own): cells for own, cells in table.texts.items()}
    if (key := name_key(tidy(name))) not in found:
        cure = "it is no table of named columns" if table.indexed else suggestion(name, table.names)
        raise InputError(f"{table.origin} has no column {quoted(name)} to keep; {cure}")
    return found[key]


def _guess(rows: Rows) -> Guess:
    """Here the rows are at hand, so the bins can follow them."""
    low, centre, high = np.quantile(rows.linear[:, 0], [0.16, 0.5, 0.84]).tolist()
    outputs = rows.linear.shape[1]
    return Guess(centre, (high - low) / 2 or 1.0, 1.0, np.full(outputs, 1 / outputs))
