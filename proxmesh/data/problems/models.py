"""An agent's objective from its shard, and a solution back in the file's own units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from protocol.limits import ITERATE_NUMBERS_MAX
from protocol.summary import ColumnStatistics, Pooled
from proxmesh.data.problems.dependence import Dependence
from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.problems.shard import Shard
from proxmesh.runfile.problem import Factorization, Supervised, TableProblem, problem_from
from proxpda import objectives
from proxpda.agent import Agent
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.forms import LocalProblem
from proxpda.steps.factorization import FactorShard


def build_model(shard: Shard, problem: TableProblem, agent: Agent, pooled: Pooled) -> LocalProblem:
    require_model_size(problem, pooled)
    feature_map = FeatureMap.of(problem, pooled)
    if isinstance(problem, Factorization):
        rows = shard.features(feature_map, dense=bool(problem.standardize))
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
    rows = shard.features(feature_map)
    features = (
        feature_map.standardized(rows)
        if isinstance(rows, np.ndarray)
        else objectives.Design(rows, feature_map.shift, feature_map.scale, problem.intercept)
    )
    penalty = problem.penalty.share(agent.count, free=problem.outputs(pooled) * problem.intercept)
    return problem.objective(features, shard.targets(feature_map), pooled, penalty)


def require_model_size(problem: TableProblem, pooled: Pooled) -> None:
    intercept = isinstance(problem, Supervised) and problem.intercept
    require_iterate_size((len(pooled.features) + intercept) * problem.outputs(pooled))


def require_iterate_size(numbers: int) -> None:
    if numbers > ITERATE_NUMBERS_MAX:
        raise InputError(
            f"an iterate would hold {numbers:,} numbers, but the limit is "
            f"{ITERATE_NUMBERS_MAX:,}; make the model smaller"
        )


def describe_model(
    problem: Mapping[str, Any],
    pooled: Pooled | None,
    x_mean: Array,
    statistics: Sequence[ColumnStatistics] = (),
) -> dict[str, Any]:
    """What result.json says of a model: coefficients that apply to the file's own numbers."""
    model = problem_from(problem)
    if pooled is None or not isinstance(model, TableProblem):
        return {}
    if not isinstance(model, Supervised):
        return {"columns": list(pooled.features)}

    feature_map = FeatureMap.of(model, pooled)
    raw = feature_map.in_file_units(np.asarray(x_mean).reshape(-1, model.outputs(pooled)))
    # A penalty makes its own choice among the models that fit alike.
    if model.penalty.is_zero and model.table_rules > 1:
        raw = Dependence(feature_map, statistics).smallest(raw)
    *weights, intercept = (model.by_output(values, pooled) for values in raw.tolist())
    description: dict[str, Any] = {
        "label": pooled.label,
        "coefficients": dict(zip(pooled.features, weights, strict=True)),
        "intercept": intercept,
    }
    if pooled.classes:
        description["classes"] = list(pooled.classes)
    if pooled.positive:
        description["positive"] = list(pooled.positive)
    return description
