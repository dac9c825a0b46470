"""A trained model: load it, and predict with it."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.summary import level_key
from proxhost.storage import replacing
from proxmesh.data.policies import DEFAULT_UNSEEN, Policy
from proxmesh.data.problems.model_file import ModelFile
from proxmesh.data.problems.model_pass import ModelPass, Part
from proxmesh.results.stored_model import load_model_file
from proxpda.arrays import Array
from proxpda.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Model:
    """What a run has learnt, with all that it takes to score raw rows.

    `data` is a path, a DataFrame, or an array with a column for each of `columns`. `missing` says
    what an empty cell does, and `unseen` what a category does that training never saw: "error",
    "drop" (the row's prediction is NaN or None) or "mean". `missing` is the run's by default.
    Further keywords replace the run's options for reading a file, such as `delimiter`.
    """

    #: The content of model.json. It is internal.
    file: ModelFile

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Model":
        """Read a model.json, or the model in the folder of a coordinator or an agent."""
        return cls(load_model_file(Path(path)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as a model.json."""
        with replacing(Path(path)) as file:
            file.write(self.file.text())

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it needs, in the order that an array must have them."""
        return self.file.needed

    @property
    def classes(self) -> tuple[str, ...]:
        """The columns of `predict_proba`. A logistic model's negative side comes first."""
        classes, positive = self.file.classes, self.file.positive
        if not positive:
            return classes
        return " or ".join(name for name in classes if name not in positive), " or ".join(positive)

    def predict(
        self,
        data: Any,
        *,
        missing: Policy | None = None,
        unseen: Policy = DEFAULT_UNSEEN,
        **reading: Any,
    ) -> NDArray[Any]:
        """Each row's expected label, or its likeliest class. Classes that are numbers come so."""
        predicted = self._predicted(data, missing, unseen, reading)
        if not self.classes:
            return predicted
        dropped, keys = np.isnan(predicted[:, 0]), list(map(level_key, self.classes))
        if any(key.is_word for key in keys):
            names = np.array(self.classes, dtype=object)[predicted.argmax(axis=1)]
            names[dropped] = None
            return np.asarray(names)
        numbers = np.array([key.number for key in keys])
        chosen = np.where(dropped, np.nan, numbers[predicted.argmax(axis=1)])
        whole = not (numbers % 1).any() and np.abs(numbers).max() < 2**53
        return chosen.astype(int) if whole and not dropped.any() else chosen

    def predict_proba(
        self,
        data: Any,
        *,
        missing: Policy | None = None,
        unseen: Policy = DEFAULT_UNSEEN,
        **reading: Any,
    ) -> Array:
        """Rows × `classes`: the probability of each."""
        if not self.classes:
            raise InputError(f"a {self.file.kind} model has no classes; use predict")
        return self._predicted(data, missing, unseen, reading)

    def score(
        self,
        data: Any,
        *,
        missing: Policy | None = None,
        unseen: Policy = DEFAULT_UNSEEN,
        **reading: Any,
    ) -> dict[str, Any]:
        """The scores of a result's `evaluation`, for rows that have the label."""
        model_pass = ModelPass(self.file, missing, unseen, reading)
        for _ in _logged(model_pass, data, scored=True):
            pass
        if (scores := model_pass.scores()) is None:
            raise InputError(f"no row has a label {self.file.label!r} to be scored by")
        return scores

    def _predicted(
        self, data: Any, missing: Policy | None, unseen: Policy, reading: dict[str, Any]
    ) -> Array:
        parts = _logged(ModelPass(self.file, missing, unseen, reading), data, scored=False)
        return np.concatenate([part.predicted for part in parts])

    def __repr__(self) -> str:
        file = self.file
        return f"<Model: {file.kind}, {file.label!r} from {len(file.columns):,} columns>"


def _logged(model_pass: ModelPass, data: Any, *, scored: bool) -> Iterator[Part]:
    yield from model_pass.parts(data, scored=scored)
    for note in model_pass.notes():
        log.warning("%s", note)
