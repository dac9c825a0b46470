"""Carries a table's model to other pooled statistics, by way of the file's own units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coordinator.starting_point import StartingPoint
from protocol.summary import Pooled, indicator_name, name_key
from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.problems.limits import file_bounds
from proxmesh.data.problems.models import require_model_size
from proxmesh.runfile.penalties import Ridge
from proxmesh.runfile.problem import Supervised, TableProblem
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import listing


@dataclass(frozen=True)
class TableUnits:
    """A model's last row is its intercept. A factorisation's dictionary is carried as it is."""

    problem: TableProblem

    def check(self, pooled: Pooled) -> None:
        require_model_size(self.problem, pooled)

    def to_file(self, x: Array, pooled: Pooled) -> StartingPoint:
        x = x.reshape(-1, self.problem.outputs(pooled))
        if isinstance(self.problem, Supervised):
            x = FeatureMap.of(self.problem, pooled).in_file_units(x)
        classes = tuple(pooled.classes) if x.shape[1] > 1 else ()
        return StartingPoint(x=x, features=pooled.features, classes=classes)

    def to_solver(self, point: StartingPoint, pooled: Pooled) -> Array:
        """Features and classes are matched by name, and new ones start at 0."""
        assert point.x is not None
        places = _places(point.features, pooled.features)
        if max(places) < 0:
            raise InputError(
                f"cannot start from a model of the columns {listing(point.features)}, as these "
                f"tables have {listing(pooled.features)}"
            )
        weights = np.pad(point.x[: len(point.features)], ((0, 1), (0, 0)))
        if not isinstance(self.problem, Supervised):
            return weights[places]
        raw = np.vstack([weights[places], point.x[-1]])
        for column, level in pooled.reference.items() if self.problem.intercept else ():
            # The reference level has no feature now, so the intercept takes its effect.
            (effect,) = weights[_places(point.features, [indicator_name(column, level)])]
            levels = [indicator_name(column, other) for other in pooled.categories[column]]
            raw[[at for at in _places(pooled.features, levels) if at >= 0]] -= effect
            raw[-1] += effect
        if point.classes:
            raw = np.pad(raw, ((0, 0), (0, 1)))[:, _places(point.classes, tuple(pooled.classes))]
        x = FeatureMap.of(self.problem, pooled).from_file_units(raw)
        if isinstance(self.problem.penalty, Ridge):
            x = _least_norm(x, self.problem, pooled)
        if point.classes and self.problem.intercept:
            # Nothing pulls on the classes' common intercept, which a cold run leaves at 0.
            x[-1] -= x[-1].mean()
        return x


def _least_norm(x: Array, problem: Supervised, pooled: Pooled) -> Array:
    """The x with the same predictions and the least ridge penalty, as far as no bound objects.

    A number may be added to all categories of a column and taken from the intercept, or be added
    to all classes. Only the penalty pulls against that, so gradient steps would take long to undo
    what a run from 0 never does.
    """
    feature_map, count = FeatureMap.of(problem, pooled), len(pooled.features)
    free = np.asarray(np.isinf(file_bounds(problem, pooled)).all(axis=0))
    scale, shift = np.array(feature_map.scale), np.array(feature_map.shift)
    place = {name: at for at, name in enumerate(pooled.features)}
    for column, levels in pooled.categories.items() if problem.intercept else ():
        rows = [place.get(indicator_name(column, level), -1) for level in levels]
        if column in pooled.reference or not (free[rows].all() and scale[rows].all()):
            continue
        direction = 1 / scale[rows]
        added = -(direction @ x[rows]) / (direction @ direction)
        x[rows] += np.outer(direction, added)
        x[-1] += (shift[rows].sum() - 1) * added
    if x.shape[1] > 1:
        x[:count][free] -= x[:count][free].mean(axis=1, keepdims=True)
    return x


def _places(old: Sequence[str], new: Sequence[str]) -> list[int]:
    """Where each new name stood among the old; −1 if nowhere."""
    places = {name_key(name): place for place, name in enumerate(old)}
    return [places.get(name_key(name), -1) for name in new]
