"""The `problem` section: a class for each kind, listed in `KINDS`."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter

from protocol.limits import ITERATE_NUMBERS_MAX
from protocol.model import FrozenModel
from protocol.summary import Pooled
from proxmesh.runfile.penalties import AnyPenalty, NoPenalty, penalty_keys
from proxmesh.runfile.table_keys import Reading, Supervised, TableProblem
from proxmesh.runfile.values import (
    Classes,
    Count,
    Loose,
    NonNegative,
    Positive,
    Standardize,
    Text,
    any_of,
    with_plain_kind,
)
from proxpda import objectives
from proxpda.arrays import Array
from proxpda.objective import Objective

__all__ = [
    "KINDS",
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


class Logistic(Supervised):
    """Logistic regression."""

    labels = "two-sided"

    kind: Literal["logistic"]
    positive: Classes | None = Field(None, description="Count as +1; default: the greater of two.")
    negative: Classes | None = Field(None, description="Count as −1; default: all the others.")

    def objective(
        self, features: Any, targets: Array, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        return objectives.Logistic(features, targets, pooled.rows, penalty)


class Multinomial(Supervised):
    """Multinomial logistic regression."""

    labels = "classes"

    kind: Literal["multinomial"]

    def outputs(self, pooled: Pooled) -> int:
        return len(pooled.classes)

    def objective(
        self, features: Any, targets: Array, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        return objectives.Multinomial(features, targets, len(pooled.classes), pooled.rows, penalty)

    def by_output(self, values: list[float], pooled: Pooled) -> dict[str, float]:
        return dict(zip(pooled.classes, values, strict=True))


class Regression(Supervised):
    labels = "numbers"

    penalty: AnyPenalty = NoPenalty.model_construct(kind="none")


class LeastSquares(Regression):
    """Linear least squares."""

    kind: Literal["least-squares"]

    def objective(
        self, features: Any, targets: Array, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        return objectives.LeastSquares(features, targets, pooled.rows, penalty)


class Robust(Regression):
    """Linear regression with a loss that gives outliers little weight."""

    kind: Literal["robust"]
    loss: Annotated[Literal["cauchy", "welsch"], Loose] = "cauchy"
    scale: Positive = Field(1.0, description="The size of an ordinary residual.")

    def objective(
        self, features: Any, targets: Array, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        return objectives.Robust(
            features, targets, pooled.rows, penalty, loss=self.loss, scale=self.scale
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
    split: Annotated[Literal["contiguous", "shuffled"], Loose] = "contiguous"
    rank: Count
    gamma: NonNegative | None = Field(
        None, description="The weight of the dictionary's squared norm; by default it follows l1."
    )
    tau: Positive = Field(10.0, description="The bound on each code's squared norm.")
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


KINDS = (Logistic, Multinomial, LeastSquares, Robust, Factorization, Quadratic, Custom)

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
