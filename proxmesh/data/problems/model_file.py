"""model.json: all that it takes to score a raw file."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from protocol.model import FrozenModel
from protocol.summary import Pooled, indicator_name
from proxmesh.data.problems.features import divisors
from proxmesh.data.problems.models import describe_model
from proxmesh.runfile.problem import Reading, Supervised, problem_from
from proxpda.arrays import Array

FORMAT = 1

#: A number, or one for each class.
Coefficient = float | dict[str, float]


class ModelFile(FrozenModel):
    """η = intercept + Σ coefficient·feature + offset, with every number in the file's own units."""

    format: int = FORMAT
    kind: str
    link: str
    #: How the run ended.
    status: str
    label: str
    classes: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    #: The columns that become features. One that is not in `categories` is its own feature.
    columns: tuple[str, ...]
    #: Each category has a feature `COLUMN=CATEGORY`, unless it is the column's `reference`.
    categories: dict[str, tuple[str, ...]]
    reference: dict[str, str] = Field(default_factory=dict)
    offset: str | None = None
    weights: str | None = None
    #: Columns that training left out. They tell where the others lie in a file with no header.
    dropped: tuple[str, ...] = ()
    missing: Literal["error", "drop", "mean"]
    #: Each feature's mean in training, which fills an empty cell. None if the run pooled none.
    fill: dict[str, float] | None
    coefficients: dict[str, Coefficient]
    intercept: Coefficient
    #: The keys of the run file that say how a table is read.
    reading: dict[str, Any]

    @classmethod
    def of(
        cls, problem: Supervised, pooled: Pooled, coefficients: Array, status: str
    ) -> "ModelFile":
        fill = None
        if pooled.means:
            means = pooled.means * divisors(pooled.features, pooled.categories, problem.divide_by)
            fill = dict(zip(pooled.features, means.tolist(), strict=True))
        keys = Reading.model_fields.keys() - {"one_hot", "drop"}
        return cls(
            kind=problem.kind,
            link=problem.link,
            status=status,
            columns=columns_of(pooled.features, pooled.categories),
            categories=pooled.categories,
            offset=pooled.offset,
            weights=pooled.weights,
            dropped=pooled.dropped_columns,
            missing=problem.missing,
            fill=fill,
            reading=problem.model_dump(mode="json", include=keys, exclude_none=True),
            **describe_model(problem, pooled, coefficients),
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problem = self.problem()
        if problem.link != self.link or problem.classifies != (len(self.classes) > 1):
            raise ValueError(f"its link or its classes are not those of a {self.kind} model")
        if (problem.labels == "two-sided") != (set() < set(self.positive) < set(self.classes)):
            raise ValueError("`positive` must hold some of a logistic model's classes")
        features = {name for column in self.columns for name in self.features_of(column)}
        if features != self.coefficients.keys() or features != set(self.fill or features):
            raise ValueError("`coefficients` and `fill` must have an entry for each feature")
        outputs = list(self.classes) if problem.labels == "classes" else None
        for entry in (self.intercept, *self.coefficients.values()):
            if (list(entry) if isinstance(entry, dict) else None) != outputs:
                raise ValueError("each coefficient must be a number, or one for each class")
        return self

    def problem(self, **reading: Any) -> Supervised:
        """The model's kind, with the options that read its files. `reading` replaces some."""
        problem = problem_from(
            {"kind": self.kind, "one_hot": list(self.categories), **self.reading, **reading}
        )
        if not isinstance(problem, Supervised):
            raise ValueError(f"{self.kind} is no kind of model that predicts")
        return problem

    @property
    def needed(self) -> tuple[str, ...]:
        """The columns that a prediction needs."""
        return self.columns if self.offset is None else (*self.columns, self.offset)

    def features_of(self, column: str) -> list[str]:
        if column not in self.categories:
            return [column]
        levels = (each for each in self.categories[column] if each != self.reference.get(column))
        return [indicator_name(column, level) for level in levels]

    def matrix(self, features: Iterable[str]) -> Array:
        """Features × outputs. A name without a coefficient, such as a reference, has zeros."""
        zeros = _numbers(self.intercept) * 0
        entries = map(self.coefficients.get, features)
        rows = [zeros if entry is None else _numbers(entry) for entry in entries]
        return np.array(rows).reshape(-1, len(zeros))

    def intercepts(self) -> Array:
        return _numbers(self.intercept)

    def text(self) -> bytes:
        return json.dumps(self.model_dump(mode="json"), indent=2).encode() + b"\n"


def columns_of(features: Sequence[str], categories: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """The columns that these features come from, in order."""
    origins = {
        indicator_name(column, level): column
        for column, levels in categories.items()
        for level in levels
    }
    return tuple(dict.fromkeys([*(origins.get(name, name) for name in features), *categories]))


def _numbers(entry: Coefficient) -> Array:
    return np.array(list(entry.values()) if isinstance(entry, dict) else [entry])
