"""The `problem` section: a class for each kind, listed in `KINDS`."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from protocol.limits import ITERATE_NUMBERS_MAX
from protocol.model import FrozenModel
from protocol.summary import Pooled
from proxmesh.runfile.penalties import AnyPenalty, NoPenalty, penalty_keys
from proxmesh.runfile.table_keys import (
    DEFAULT_SPLIT,
    Reading,
    Supervised,
    TableProblem,
    TrainingRows,
)
from proxmesh.runfile.values import (
    Classes,
    Column,
    Count,
    Loose,
    NonNegative,
    Positive,
    Standardize,
    Text,
    any_of,
    kind_of,
    with_plain_kind,
)
from proxmesh.scoring.classifiers import ManyClasses, TwoClasses, log_probabilities
from proxmesh.scoring.regressions import Counts, Numbers
from proxpda import objectives
from proxpda.arrays import Array
from proxpda.objective import Objective
from proxpda.objectives.linear import DEFAULT_ROBUST_LOSS, DEFAULT_ROBUST_SCALE, RobustLoss
from proxpda.steps.factorization import DEFAULT_TAU

__all__ = [
    "KINDS",
    "LINKS",
    "AnyProblem",
    "Custom",
    "Factorization",
    "Problem",
    "Quadratic",
    "Reading",
    "Supervised",
    "TableProblem",
    "penalty_keys",
    "problem_from",
]


class Classifier(Supervised):
    class_weight: Annotated[Literal["balanced"], Loose] | None = Field(
        None, description="`balanced` gives every class the same weight in all."
    )

    @property
    def balances_classes(self) -> bool:
        return self.class_weight is not None

    def predict(self, linear: Array) -> Array:
        return np.exp(log_probabilities(linear))


class Logistic(Classifier):
    """Logistic regression."""

    labels, link, scorer = "two-sided", "logit", TwoClasses()
    ratio_name, has_standard_errors = "odds ratio", True

    kind: Literal["logistic"]
    positive: Classes | None = Field(None, description="Count as +1; default: the greater of two.")
    negative: Classes | None = Field(None, description="Count as −1; default: all the others.")

    def objective(
        self, rows: TrainingRows, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        return objectives.Logistic(
            rows.features, rows.targets, pooled.rows, penalty, weights=rows.weights
        )

    def variances(self, linear: Array) -> Array:
        return np.asarray(self.predict(linear).prod(axis=1))

    def residuals(self, linear: Array, targets: Array) -> Array:
        negative, positive = self.predict(linear).T
        return np.asarray(np.where(targets > 0, negative, -positive))


class Multinomial(Classifier):
    """Multinomial logistic regression."""

    labels, link, scorer = "classes", "softmax", ManyClasses()

    kind: Literal["multinomial"]

    def outputs(self, pooled: Pooled) -> int:
        return len(pooled.classes)

    def objective(
        self, rows: TrainingRows, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        classes = len(pooled.classes)
        return objectives.Multinomial(
            rows.features, rows.targets, classes, pooled.rows, penalty, weights=rows.weights
        )

    def by_output(self, values: list[float], pooled: Pooled) -> dict[str, float]:
        return dict(zip(pooled.classes, values, strict=True))


class Poisson(Supervised):
    """Poisson regression, for counts."""

    labels, link, scorer = "counts", "log", Counts()
    ratio_name, has_standard_errors = "rate ratio", True

    kind: Literal["poisson"]
    penalty: AnyPenalty = NoPenalty.model_construct(kind="none")
    offset: Column | None = Field(None, description="The column with the log of the exposure.")

    @property
    def offset_column(self) -> str | int | None:
        return self.offset

    def objective(
        self, rows: TrainingRows, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        return objectives.Poisson(
            rows.features,
            rows.targets,
            pooled.rows,
            penalty,
            weights=rows.weights,
            offsets=rows.offsets,
            start_intercept=pooled.log_rate if self.intercept else 0.0,
        )

    def predict(self, linear: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(linear[:, 0])

    def variances(self, linear: Array) -> Array:
        return self.predict(linear)


class Regression(Supervised):
    labels, link, scorer = "numbers", "identity", Numbers()

    penalty: AnyPenalty = NoPenalty.model_construct(kind="none")

    def predict(self, linear: Array) -> Array:
        return linear[:, 0]


class LeastSquares(Regression):
    """Linear least squares."""

    has_standard_errors = estimates_dispersion = True

    kind: Literal["least-squares"]

    def objective(
        self, rows: TrainingRows, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        return objectives.LeastSquares(
            rows.features, rows.targets, pooled.rows, penalty, weights=rows.weights
        )

    def variances(self, linear: Array) -> Array:
        return np.ones(len(linear))


class Robust(Regression):
    """Linear regression with a loss that gives outliers little weight."""

    kind: Literal["robust"]
    loss: Annotated[RobustLoss, Loose] = DEFAULT_ROBUST_LOSS
    scale: Positive = Field(DEFAULT_ROBUST_SCALE, description="The size of an ordinary residual.")

    def objective(
        self, rows: TrainingRows, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        return objectives.Robust(
            rows.features,
            rows.targets,
            pooled.rows,
            penalty,
            loss=self.loss,
            scale=self.scale,
            weights=rows.weights,
        )

    def caveat(self, fit: Mapping[str, Any]) -> str | None:
        """The loss is flat far from the data, so a point there can be stationary."""
        if 2 * fit.get("outliers", 0) <= fit.get("rows", 0):
            return None
        return (
            f"the model treats {fit['outliers']:,} of {fit['rows']:,} rows as outliers, so it "
            "fits few of them: raise problem.scale toward the size of a typical error"
        )


class Factorization(TableProblem):
    """A shared dictionary, and private codes for each row."""

    kind: Literal["factorization"]
    standardize: Standardize = False
    split: Annotated[Literal["contiguous", "shuffled"], Loose] = DEFAULT_SPLIT
    rank: Count
    gamma: NonNegative | None = Field(
        None, description="The weight of the dictionary's squared norm; by default it follows l1."
    )
    tau: Positive = Field(DEFAULT_TAU, description="The bound on each code's squared norm.")
    l1: NonNegative = Field(0.0, description="The weight of the codes' ℓ1 norm.")
    nonnegative: bool = False

    def outputs(self, pooled: Pooled) -> int:
        return self.rank


class Quadratic(FrozenModel):
    """½‖x − c‖² with a seeded centre for each agent, for benchmarks."""

    kind: Literal["quadratic"]
    dim: Annotated[Count, Field(le=ITERATE_NUMBERS_MAX)] = 10


class Custom(FrozenModel):
    """Objectives, or coupled blocks, that the user's own function makes."""

    kind: Literal["custom", "coupled"]
    factory: Text | None = Field(None, description="FILE.py:NAME, called with each agent.")


KINDS: tuple[type[FrozenModel], ...] = (
    Logistic,
    Multinomial,
    LeastSquares,
    Robust,
    Poisson,
    Factorization,
    Quadratic,
    Custom,
)
#: The coefficients of kinds that have one link mean the same.
LINKS = {kind_of(kind): kind.link for kind in KINDS if issubclass(kind, Supervised)}

if TYPE_CHECKING:
    AnyProblem = Supervised | Factorization | Quadratic | Custom
else:
    AnyProblem = any_of(KINDS)
Problem = Annotated[AnyProblem, Field(discriminator="kind"), BeforeValidator(with_plain_kind)]


@functools.cache
def _adapter() -> TypeAdapter[AnyProblem]:
    return TypeAdapter(Problem)


def problem_from(settings: Mapping[str, Any]) -> AnyProblem:
    return _adapter().validate_python(settings)
