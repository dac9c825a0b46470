"""An agent's objective from its shard, and a solution back in the file's own units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from protocol.limits import ITERATE_NUMBERS_MAX
from protocol.summary import ColumnStatistics, Pooled
from proxmesh.data.problems.dependence import Dependence
from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.problems.limits import exact_coefficients, file_bounds, with_limits
from proxmesh.data.problems.shard import Shard
from proxmesh.data.problems.statistics import FACTOR_ROWS_MIN
from proxmesh.runfile.problem import Factorization, Supervised, TableProblem
from proxmesh.runfile.table_keys import TrainingRows
from proxpda.agent import Agent
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.forms import LocalProblem
from proxpda.steps.factorization import FactorShard

#: The coordinator holds every agent's Hessian, which has the square of this many numbers.
STANDARD_ERROR_FEATURES_MAX = 1000


def build_model(shard: Shard, problem: TableProblem, agent: Agent, pooled: Pooled) -> LocalProblem:
    require_model_size(problem, pooled)
    feature_map = FeatureMap.of(problem, pooled)
    if isinstance(problem, Factorization):
        rows = shard.matrix(feature_map).whole(dense=bool(problem.standardize))
        return FactorShard(
            (feature_map.standardized(rows) if problem.standardize else rows).T,
            problem.rank,
            gamma=problem.gamma,
            tau=problem.tau,
            l1=problem.l1,
            nonnegative=problem.nonnegative,
            seed=agent.seed,
        )
    assert isinstance(problem, Supervised)
    features = shard.matrix(feature_map).for_solver()
    penalty = problem.penalty.share(agent.count, free=problem.outputs(pooled) * problem.intercept)
    if problem.standard_errors and features.shape[0] < FACTOR_ROWS_MIN:
        raise InputError(
            f"the Hessian of fewer than {FACTOR_ROWS_MIN} training rows would give them away; "
            "give the agent more rows, or remove problem.standard_errors"
        )
    targets = shard.targets(feature_map)
    weights = _row_weights(shard, targets, problem, pooled)
    offsets = None if pooled.offset is None else shard.offsets()
    smooth = problem.objective(TrainingRows(features, targets, weights, offsets), pooled, penalty)
    return with_limits(smooth, problem, pooled, agent.count)


def _row_weights(shard: Shard, targets: Array, problem: Supervised, pooled: Pooled) -> Array | None:
    """Scaled to a mean of 1 over all agents, so that their unit does not change the penalty."""
    if not problem.balances_classes:
        return None if pooled.weight is None else shard.weights() * (pooled.rows / pooled.weight)
    totals = np.array(pooled.class_totals())
    places = (targets > 0 if pooled.positive else targets).astype(np.intp)
    return np.asarray(shard.weights() * (pooled.rows / (len(totals) * totals))[places])


def require_model_size(problem: TableProblem, pooled: Pooled) -> None:
    intercept = isinstance(problem, Supervised) and problem.intercept
    require_iterate_size((len(pooled.features) + intercept) * problem.outputs(pooled))
    if isinstance(problem, Supervised) and problem.bounds:
        file_bounds(problem, pooled)
    wanted = isinstance(problem, Supervised) and problem.standard_errors
    if wanted and len(pooled.features) > STANDARD_ERROR_FEATURES_MAX:
        raise InputError(
            f"problem.standard_errors takes at most {STANDARD_ERROR_FEATURES_MAX:,} features, and "
            f"the model has {len(pooled.features):,}; drop some columns"
        )


def require_iterate_size(numbers: int) -> None:
    if numbers > ITERATE_NUMBERS_MAX:
        raise InputError(
            f"an iterate would hold {numbers:,} numbers, but the limit is "
            f"{ITERATE_NUMBERS_MAX:,}; make the model smaller"
        )


def final_coefficients(
    problem: Supervised, pooled: Pooled, x: Array, statistics: Sequence[ColumnStatistics] = ()
) -> Array:
    """The run's model, from a row of x for each agent. Everything that shows a model has it so.

    It has a row for each feature, in the file's own units, and a last row for the intercept.
    """
    raw = exact_coefficients(problem, pooled, x)
    # A penalty makes its own choice among the models that fit alike.
    if problem.penalty.is_zero and problem.table_rules > 1:
        smallest = Dependence(FeatureMap.of(problem, pooled), statistics).smallest(raw)
        low, high = file_bounds(problem, pooled)[:, :, None]
        raw = raw if ((smallest[:-1] < low) | (smallest[:-1] > high)).any() else smallest
    elif raw.shape[1] > 1 and problem.table_rules > 1:
        # No penalty reaches what the classes' intercepts have in common, so the path would set it.
        raw[-1] -= raw[-1].mean()
    return raw


def describe_model(problem: Supervised, pooled: Pooled, coefficients: Array) -> dict[str, Any]:
    """What result.json and model.json both say of `final_coefficients`."""
    *weights, intercept = (problem.by_output(values, pooled) for values in coefficients.tolist())
    description: dict[str, Any] = {
        "label": pooled.label,
        "coefficients": dict(zip(pooled.features, weights, strict=True)),
        "intercept": intercept,
    }
    if pooled.classes:
        description["classes"] = list(pooled.classes)
    if pooled.positive:
        description["positive"] = list(pooled.positive)
    if pooled.reference:
        description["reference"] = pooled.reference
    return description
