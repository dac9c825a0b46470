"""Standard errors, z, p-values and 95% intervals of a generalised linear model.

The covariance of the coefficients is φ·H⁻¹. H is the Hessian of the summed loss, and φ is 1 but
for least squares, where it is Σ w·r² / (rows − coefficients).
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from protocol.messages import Evaluation
from protocol.summary import ColumnStatistics, Pooled
from proxmesh.data.problems.dependence import INTERCEPT, Dependence
from proxmesh.data.problems.features import FeatureMap
from proxmesh.runfile.problem import Supervised
from proxmesh.scoring.scorer import added, total
from proxpda.arrays import Array
from proxpda.wording import counted, listing

_Z_95 = NormalDist().inv_cdf(0.975)
#: A coefficient is unsettled if a Newton step would move it by this share of its standard error.
_STEP_MAX = 0.01
#: An exact fit's standard errors are rounding too, so a step this small beside x doesn't count.
_ROUNDING = 1e-12
#: Counts that vary this many times more than Poisson counts do make the intervals too narrow.
_DISPERSION_MAX = 1.5


def infer(
    problem: Supervised,
    pooled: Pooled,
    coefficients: Array,
    evaluations: Sequence[Evaluation],
    statistics: Sequence[ColumnStatistics],
) -> tuple[dict[str, Any], list[str]]:
    """The keys of result.json, with None for a figure that would be nonsense; and the reasons."""
    sums = [own.train for own in evaluations]
    information = [own.information or {} for own in evaluations]
    if not all(np.isfinite(part).all() for own in information for part in own.values()):
        return {}, ["the model has no standard errors, as its Hessian is not finite"]
    feature_map = FeatureMap.of(problem, pooled)
    hessian = Dependence(
        feature_map, [ColumnStatistics(factor=own["factor"]) for own in information]
    )
    root = feature_map.in_file_units(hessian.inverse_root)
    names = np.array([*pooled.features, INTERCEPT], dtype=object)
    values, errors = coefficients[:, 0], np.linalg.norm(root, axis=1)

    warnings, freedom = [], int(total(sums, "weighted_rows")) - root.shape[1]
    if problem.estimates_dispersion:
        errors *= math.sqrt(total(sums, "loss") / freedom) if freedom > 0 else math.nan
        if freedom <= 0:
            count = counted(root.shape[1], "coefficient")
            warnings.append(f"there are no standard errors: they need more rows than the {count}")
    elif "pearson" in sums[0] and freedom > 0:
        # A weight may count rows or be a precision. Whichever gives less is taken.
        dispersion = total(sums, "pearson") / max(total(sums, "weight") - root.shape[1], freedom)
        if dispersion > max(_DISPERSION_MAX, 1 + 4 * math.sqrt(2 / freedom)):
            warnings.append(
                f"the counts vary {dispersion:.1f} times as much as Poisson counts would, so the "
                f"standard errors are about {math.sqrt(dispersion):.1f} times too small"
            )

    dependent = flat = np.isin(names, hessian.undetermined())
    # The loss also goes flat along a coefficient that has run far off, though its column is sound.
    if flat.any() and not problem.estimates_dispersion:
        columns = Dependence(feature_map, statistics)
        if columns.complete:
            dependent = flat & np.isin(names, columns.undetermined())
    if dependent.any():
        warnings.append(
            f"no standard errors for {listing(names[dependent], 20)}: each is constant or a "
            "combination of other columns, so the rows leave its coefficient open; drop one"
        )
    step = hessian.inverse_root @ (hessian.inverse_root.T @ added(information, "gradient"))
    unsettled = (flat | _unsettled(problem, feature_map, step, values, errors)) & ~dependent
    if unsettled.any():
        warnings.append(
            f"no standard errors for {listing(names[unsettled], 20)}, whose coefficients have not "
            "settled: either the run stopped too early, or no finite value fits best, as where "
            "all rows of a category have one label"
        )
    errors[dependent | unsettled] = math.nan
    shown = len(names) - (not problem.intercept)
    return _table(names[:shown], values[:shown], errors[:shown]), warnings


def _unsettled(
    problem: Supervised, feature_map: FeatureMap, step: Array, values: Array, errors: Array
) -> Any:
    """Which coefficients the Newton step, given in the solver's x, would move."""
    moves = np.abs(feature_map.in_file_units(step[:, None])[:, 0])
    inexact = moves > np.maximum(_STEP_MAX * errors, 1e-6 * np.abs(values))
    in_x = np.abs(np.append(step, [0.0] * (not problem.intercept)))
    inexact &= in_x > _ROUNDING * np.abs(feature_map.from_file_units(values[:, None])).max()
    if problem.estimates_dispersion:
        return inexact
    # One that heads for infinity moves on by about 1 in η, while its standard error explodes.
    return inexact | ((moves > _STEP_MAX * np.abs(values)) & (in_x > 1e-3))


def _table(names: Any, values: Array, errors: Array) -> dict[str, Any]:
    table: dict[str, Any] = {key: {} for key in ("standard_errors", "z", "p_values", "intervals")}
    for name, value, error in zip(names, values.tolist(), errors.tolist(), strict=True):
        known, z = math.isfinite(error), value / error if error > 0 else None
        table["standard_errors"][name] = error if known else None
        table["z"][name] = z
        table["p_values"][name] = None if z is None else math.erfc(abs(z) / math.sqrt(2))
        table["intervals"][name] = [value - _Z_95 * error, value + _Z_95 * error] if known else None
    return table
