"""The `problem` section: a model for each kind."""

import functools
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, field_validator

from protocol.limits import ITERATE_NUMBERS_MAX
from protocol.model import FrozenModel
from proxmesh.runfile.values import (
    Classes,
    Column,
    Columns,
    Count,
    Loose,
    NonNegative,
    Positive,
    Text,
    Whole,
    with_plain_kind,
)


class Penalty(FrozenModel):
    """The penalty R(x) on a model's coefficients."""

    kind: Annotated[Literal["none", "nonconvex", "ridge", "log"], Loose] = "nonconvex"
    weight: NonNegative = 0.01
    alpha: Positive = 1.0


def penalty_keys(value: Any) -> Any:
    """`penalty: ridge` is `penalty: {kind: ridge}`."""
    return {"kind": value or "none"} if value is None or isinstance(value, str) else value


PenaltyKeys = Annotated[
    Penalty,
    BeforeValidator(
        penalty_keys,
        json_schema_input_type=Penalty | Literal["none", "nonconvex", "ridge", "log"],
    ),
]


class Reading(FrozenModel):
    """How to read a table, where the file leaves it open."""

    header: bool | None = Field(None, description="Whether the first row names the columns.")
    skip: Whole = Field(0, description="Lines to pass over at the top of the file.")
    delimiter: str | None = Field(None, description="One character, `tab` or `space`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    encoding: Text | None = Field(None, description="The code page, such as cp1251.")
    sheet: Text | None = Field(None, description="The sheet of a workbook.")

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = {"tab": "\t", "\\t": "\t", "space": " "}.get(value or "", value)
        if value is not None and (len(value) != 1 or value in '"\r\n'):
            raise ValueError("expected one character, `tab` or `space`")
        return value


class TableProblem(Reading):
    """A problem whose agents each hold rows of a table."""

    data: Text | None = Field(None, description="A file, sklearn:NAME or shards/{agent}.csv.")
    drop: Columns = Field((), description="Columns to leave out.")
    one_hot: Columns = Field((), description="Columns that become a feature for each value.")
    missing: Annotated[Literal["error", "drop", "mean"], Loose] = "error"
    divide_by: Positive = Field(1.0, description="Divides every numeric feature.")
    standardize: bool = True
    split: Annotated[Literal["contiguous", "shuffled", "by-label"], Loose] = "contiguous"


class Supervised(TableProblem):
    label: Column | None = Field(None, description="The column to predict; default: the last.")
    intercept: bool = True
    penalty: PenaltyKeys = Penalty.model_construct()


class Logistic(Supervised):
    """Logistic regression."""

    kind: Literal["logistic"]
    positive: Classes | None = Field(None, description="Count as +1; default: the greater of two.")


class Multinomial(Supervised):
    """Multinomial logistic regression."""

    kind: Literal["multinomial"]


class Regression(Supervised):
    penalty: PenaltyKeys = Penalty.model_construct(kind="none")


class LeastSquares(Regression):
    """Linear least squares."""

    kind: Literal["least-squares"]


class Robust(Regression):
    """Linear regression with a loss that gives outliers little weight."""

    kind: Literal["robust"]
    loss: Annotated[Literal["cauchy", "welsch"], Loose] = "cauchy"
    scale: Positive = Field(1.0, description="The size of an ordinary residual.")


class Factorization(TableProblem):
    """A shared dictionary, and private codes for each row."""

    kind: Literal["factorization"]
    standardize: bool = False
    split: Annotated[Literal["contiguous", "shuffled"], Loose] = "contiguous"
    rank: Count
    gamma: NonNegative | None = Field(
        None, description="The weight of the dictionary's squared norm; by default it follows l1."
    )
    tau: Positive = Field(10.0, description="The bound on each code's squared norm.")
    l1: NonNegative = Field(0.0, description="The weight of the codes' ℓ1 norm.")
    nonnegative: bool = False


class Quadratic(FrozenModel):
    """½‖x − c‖² with a seeded centre for each agent, for benchmarks."""

    kind: Literal["quadratic"]
    dim: Annotated[Count, Field(le=ITERATE_NUMBERS_MAX)] = 10


class Custom(FrozenModel):
    """Objectives, or coupled blocks, that the user's own function makes."""

    kind: Literal["custom", "coupled"]
    factory: Text | None = Field(None, description="FILE.py:NAME, called with each agent.")


AnyProblem = Logistic | Multinomial | LeastSquares | Robust | Factorization | Quadratic | Custom
Problem = Annotated[AnyProblem, Field(discriminator="kind"), BeforeValidator(with_plain_kind)]


@functools.cache
def _adapter() -> TypeAdapter[AnyProblem]:
    return TypeAdapter(Problem)


def problem_from(settings: Mapping[str, Any]) -> AnyProblem:
    return _adapter().validate_python(settings)
