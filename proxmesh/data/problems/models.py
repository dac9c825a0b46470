"""An agent's objective from its shard, and a solution back in the file's own units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from protocol.limits import ITERATE_NUMBERS_MAX
from protocol.summary import Pooled, indicator_name
from proxmesh.data.problems.shard import Shard
from proxmesh.runfile import problem as kinds
from proxpda import objectives
from proxpda.agent import Agent
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.steps import LocalProblem
from proxpda.steps.factorization import FactorShard


def build_model(
    shard: Shard, problem: kinds.TableProblem, agent: Agent, pooled: Pooled
) -> LocalProblem:
    require_model_size(problem, pooled)
    shift, scale = _standardising(pooled)
    if isinstance(problem, kinds.Factorization):
        rows = shard.features(pooled, dense=problem.standardize)
        return FactorShard(
            ((rows - shift) * scale if problem.standardize else rows).T,
            problem.rank,
            gamma=problem.gamma,
            tau=problem.tau,
            l1=problem.l1,
            nonnegative=problem.nonnegative,
            seed=agent.seed,
        )
    assert isinstance(problem, kinds.Supervised)
    features = shard.features(pooled)
    if isinstance(features, np.ndarray):
        features -= shift
        features *= scale
        if problem.intercept:
            features = np.column_stack([features, np.ones(len(features))])
    else:
        features = objectives.Design(features, shift, scale, problem.intercept)
    targets = shard.targets(pooled)
    outputs = _outputs(problem, pooled)
    penalty = objectives.Penalty(
        problem.penalty.kind,
        problem.penalty.weight / agent.count,
        problem.penalty.alpha,
        free=outputs * problem.intercept,
    )
    if isinstance(problem, kinds.Logistic):
        signs = np.array([1.0 if name in pooled.positive else -1.0 for name in pooled.classes])
        return objectives.Logistic(features, signs[targets.astype(np.intp)], pooled.rows, penalty)
    if isinstance(problem, kinds.Multinomial):
        return objectives.Multinomial(features, targets, outputs, pooled.rows, penalty)
    if isinstance(problem, kinds.Robust):
        return objectives.Robust(
            features, targets, pooled.rows, penalty, loss=problem.loss, scale=problem.scale
        )
    return objectives.LeastSquares(features, targets, pooled.rows, penalty)


def require_model_size(problem: kinds.TableProblem, pooled: Pooled) -> None:
    intercept = isinstance(problem, kinds.Supervised) and problem.intercept
    require_iterate_size((len(pooled.features) + intercept) * _outputs(problem, pooled))


def require_iterate_size(numbers: int) -> None:
    if numbers > ITERATE_NUMBERS_MAX:
        raise InputError(
            f"an iterate would hold {numbers:,} numbers, but the limit is "
            f"{ITERATE_NUMBERS_MAX:,}; make the model smaller"
        )


def describe_model(
    problem: Mapping[str, Any], pooled: Pooled | None, x_mean: Array
) -> dict[str, Any]:
    """What result.json says of a model: coefficients that apply to the file's own numbers."""
    model = kinds.problem_from(problem)
    if pooled is None or not isinstance(model, kinds.TableProblem):
        return {}
    if not isinstance(model, kinds.Supervised):
        return {"columns": list(pooled.features)}

    x = np.asarray(x_mean).reshape(-1, _outputs(model, pooled))
    shift, scale = _standardising(pooled)
    weights = x[: len(shift)] * scale[:, None]
    intercept = (x[-1] if model.intercept else 0.0) - shift @ weights
    indicators = {
        indicator_name(column, level)
        for column, levels in pooled.categories.items()
        for level in levels
    }
    weights[[name not in indicators for name in pooled.features]] /= model.divide_by

    def entry(values: list[float]) -> float | dict[str, float]:
        if isinstance(model, kinds.Multinomial):
            return dict(zip(pooled.classes, values, strict=True))
        return values[0]

    description: dict[str, Any] = {
        "label": pooled.label,
        "coefficients": dict(zip(pooled.features, map(entry, weights.tolist()), strict=True)),
        "intercept": entry(intercept.tolist()),
    }
    if pooled.classes:
        description["classes"] = list(pooled.classes)
    if pooled.positive:
        description["positive"] = list(pooled.positive)
    return description


def _outputs(problem: kinds.TableProblem, pooled: Pooled) -> int:
    """The numbers in x for each feature."""
    if isinstance(problem, kinds.Factorization):
        return problem.rank
    return len(pooled.classes) if isinstance(problem, kinds.Multinomial) else 1


def _standardising(pooled: Pooled) -> tuple[Array, Array]:
    """A feature becomes (value − shift)·scale; a constant one becomes 0."""
    count = len(pooled.features)
    if not pooled.deviations:
        return np.zeros(count), np.ones(count)
    deviations = np.array(pooled.deviations)
    scale = np.divide(1.0, deviations, out=np.zeros(count), where=deviations > 0)
    return np.array(pooled.means), scale
