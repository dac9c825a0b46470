"""A run's last exchange: the model that the coordinator sends, and what an agent says of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.messages import Answer, Collect, Evaluate, Evaluation
from protocol.summary import ColumnStatistics, Pooled
from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.problems.model_file import ModelFile
from proxmesh.data.problems.models import final_coefficients
from proxmesh.data.problems.predictor import Predictor
from proxmesh.data.problems.shard import Shard
from proxmesh.data.problems.statistics import BLOCK_ROWS, factor_of
from proxmesh.data.tables import Table
from proxmesh.runfile.problem import Supervised, problem_from
from proxmesh.scoring.scorer import Guess, Rows
from proxpda.arrays import Array


@dataclass(frozen=True)
class ModelMaker:
    """The coordinator's side. It holds the problem as agents are told it."""

    problem: Mapping[str, Any]

    def make(
        self,
        pooled: Pooled,
        collect: Collect,
        answers: Sequence[Answer],
        statistics: Sequence[ColumnStatistics],
    ) -> Evaluate | None:
        kind = problem_from(self.problem)
        if not isinstance(kind, Supervised):
            return None
        with np.errstate(all="ignore"):
            x = np.stack([answer.arrays["x"] for answer in answers])
            coefficients = final_coefficients(kind, pooled, x, statistics)
            if not np.isfinite(coefficients).all():
                return None
            edges = kind.scorer.edges(_guess(kind, pooled, coefficients, answers), len(answers))
        return Evaluate(collect=collect, coefficients=coefficients, edges=edges)

    def refine(self, model: Evaluate, evaluations: Sequence[Evaluation]) -> Evaluate | None:
        kind = problem_from(self.problem)
        assert isinstance(kind, Supervised)
        if any(own.error for own in evaluations):
            return None
        train = [own.train for own in evaluations]
        holdout = [own.holdout for own in evaluations if own.holdout]
        if all(map(kind.scorer.is_sure, filter(None, (train, holdout)))):
            return None
        edges = kind.scorer.finer_edges(train + holdout, model.edges)
        return model.model_copy(update={"edges": edges})


def _guess(
    problem: Supervised, pooled: Pooled, coefficients: Array, answers: Sequence[Answer]
) -> Guess:
    totals = np.ones(2) if problem.balances_classes and pooled.positive else pooled.class_totals()
    shares = np.divide(totals, sum(totals))
    # A model that tells rows little apart gives them all about the odds of the classes.
    centre = np.log(shares[1] / shares[0]) if pooled.positive and problem.intercept else 0.0
    spread = 1.0
    if pooled.deviations:
        weights = coefficients[:-1, 0] * FeatureMap.of(problem, pooled).divisors()
        centre = coefficients[-1, 0] + (weights * pooled.means).sum()
        # Correlated features, whose terms cancel, make this too large.
        spread = min(float(np.sqrt(np.square(weights * pooled.deviations).sum())), 3.0)
    squares = sum(answer.scores.get("squared_error", 0.0) for answer in answers)
    return Guess(centre, spread or 1.0, math.sqrt(squares / pooled.rows) or 1.0, shares)


def evaluate(
    table: Table, held: NDArray[np.bool_], problem: Supervised, pooled: Pooled, request: Evaluate
) -> Evaluation:
    """Score the rows just as `predict` would. A held-out row may have a category never seen."""
    model = ModelFile.of(problem, pooled, request.coefficients, request.collect.finish.status)
    predictor = Predictor(model, problem.missing, unseen="mean")
    rows = predictor.labelled(table, predictor.linear(table))
    if rows is None or len(rows.targets) != table.rows:
        raise ValueError("the model gives some rows no finite prediction")
    holdout = Rows(*(part[held] for part in rows))
    train = Rows(*(part[~held] for part in rows)) if held.any() else rows
    information = None
    if problem.standard_errors:
        shard = Shard(table.take(np.flatnonzero(~held)) if held.any() else table, problem)
        information = _information(shard, train, problem, FeatureMap.of(problem, pooled))
    return Evaluation(
        epoch=request.collect.epoch,
        train=problem.scorer.sums(train, request.edges),
        holdout=problem.scorer.sums(holdout, request.edges) if problem.holdout else None,
        information=information,
    )


def _information(
    shard: Shard, rows: Rows, problem: Supervised, feature_map: FeatureMap
) -> dict[str, Array]:
    """The summed loss's Hessian, as a triangular factor, and its gradient; both in x."""
    features = shard.matrix(feature_map)
    slopes = -rows.weights * problem.residuals(rows.linear, rows.targets)
    gradients = [slopes[span] @ block for span, block in features.solver_blocks(BLOCK_ROWS)]
    return {
        "factor": factor_of(features, rows.weights * problem.variances(rows.linear)),
        "gradient": np.sum(gradients, axis=0),
    }
