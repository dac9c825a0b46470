"""A model's bounds and ℓ1 norm: as the solver takes them, and exact in the final coefficients."""

import numpy as np

from protocol.summary import Pooled, indicator_name, name_key
from proxmesh.data.problems.features import FeatureMap
from proxmesh.runfile.problem import Supervised
from proxpda.arrays import Array
from proxpda.convex_term import common_point
from proxpda.errors import InputError
from proxpda.objective import Objective
from proxpda.objectives import Composite
from proxpda.wording import quoted, suggestion


def file_bounds(problem: Supervised, pooled: Pooled) -> Array:
    """Rows of each feature's lower and upper bound, in the file's own units.

    Raises:
        InputError: a name is no feature's, or two bounds of one feature cross.
    """
    bounds = np.tile([[-np.inf], [np.inf]], len(pooled.features))
    if not problem.bounds:
        return bounds
    places = {name: [place] for place, name in enumerate(pooled.features)}
    for column, levels in pooled.categories.items():
        names = (indicator_name(column, level) for level in levels)
        places[column] = [places[name][0] for name in names if name in places]
    loosely = {name_key(name): found for name, found in places.items()}
    for name, (low, high) in problem.bounds.items():
        if (found := places.get(name, loosely.get(name_key(name)))) is None:
            unbounded = name_key(name).strip("()") == "intercept"
            advice = "the intercept takes none" if unbounded else suggestion(name, places)
            raise InputError(f"problem.bounds: the model has no feature {quoted(name)}; {advice}")
        bounds[0, found] = np.maximum(bounds[0, found], -np.inf if low is None else low)
        bounds[1, found] = np.minimum(bounds[1, found], np.inf if high is None else high)
    if (crossed := bounds[0] > bounds[1]).any():
        raise InputError(
            f"problem.bounds: two entries for {quoted(pooled.features[crossed.argmax()])} have no "
            "value in common, so the problem is infeasible; widen or remove one"
        )
    return bounds


def with_limits(
    objective: Objective, problem: Supervised, pooled: Pooled, agents: int
) -> Objective:
    """One agent's objective, with the bounds and its share of the norm."""
    if not (problem.bounds or problem.penalty.l1_weight):
        return objective
    lower, upper, l1 = (np.repeat(row, problem.outputs(pooled)) for row in _in_x(problem, pooled))
    return Composite(objective, bounds=np.column_stack([lower, upper]), l1=l1 / agents)


def exact_coefficients(problem: Supervised, pooled: Pooled, x: Array) -> Array:
    """`FeatureMap.in_file_units` of the agents' common point, from a row of x for each agent.

    A mean would leave a zero only nearly 0, and the change of units would round a bound.
    """
    feature_map, copies = (
        FeatureMap.of(problem, pooled),
        x.reshape(len(x), -1, problem.outputs(pooled)),
    )
    if not (problem.bounds or problem.penalty.l1_weight):
        return feature_map.in_file_units(copies.mean(axis=0))
    lower, upper, l1 = _in_x(problem, pooled)[:, :, None]
    common = common_point(
        copies, (copies <= lower) | (copies >= upper) | ((copies == 0) & (l1 > 0))
    )
    raw, (low, high) = feature_map.in_file_units(common), file_bounds(problem, pooled)[:, :, None]
    at_low, at_high = (common <= lower)[: len(low)], (common >= upper)[: len(low)]
    weights = np.clip(np.where(at_low, low, np.where(at_high, high, raw[:-1])), low, high) + 0.0
    # The solver has no say in a constant column's coefficient, so the intercept makes up for it.
    intercept = raw[-1] - (feature_map.shift * feature_map.divisors()) @ (weights - raw[:-1])
    return np.vstack([weights, intercept])


def _in_x(problem: Supervised, pooled: Pooled) -> Array:
    """Rows of the lower bound, the upper bound and the ℓ1 weight of each feature in the solver's
    units, and then the intercept's."""
    feature_map = FeatureMap.of(problem, pooled)
    scale, free = np.array(feature_map.scale), np.array([[-np.inf], [np.inf], [0.0]])
    bounds = file_bounds(problem, pooled) * feature_map.divisors() / np.where(scale > 0, scale, 1.0)
    rows = np.vstack(
        [np.where(scale > 0, bounds, free[:2]), np.full_like(scale, problem.penalty.l1_weight)]
    )
    return np.hstack([rows, free]) if problem.intercept else rows
