"""The keys that all kinds of problem with a table share, and what each such kind must say."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Final, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from protocol.model import FrozenModel
from protocol.summary import LabelReading, Pooled
from proxmesh.runfile.frames import Data
from proxmesh.runfile.penalties import AnyPenalty, Nonconvex
from proxmesh.runfile.values import (
    Column,
    Columns,
    Count,
    Interval,
    Loose,
    Markers,
    Positive,
    Proportion,
    Standardize,
    Text,
    Whole,
    kind_of,
)
from proxmesh.scoring.scorer import Scorer
from proxpda import objectives
from proxpda.arrays import Array
from proxpda.objective import Objective

DEFAULT_SPLIT: Final = "contiguous"


class Reading(FrozenModel):
    """How to read a table, where the file leaves it open."""

    header: bool | None = Field(None, description="Whether the first row names the columns.")
    skip: Whole = Field(0, description="Lines to pass over at the top of the file.")
    delimiter: str | None = Field(None, description="One character, `tab` or `space`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    encoding: Text | None = Field(None, description="The code page, such as cp1251.")
    sheet: Text | None = Field(None, description="The sheet of a workbook.")
    missing_values: Markers | None = Field(None, description="The cells that mean no value.")
    drop: Columns = Field((), description="Columns to leave out.")
    one_hot: Columns = Field((), description="Columns that become a feature for each value.")
    table_rules: Annotated[Count, Field(le=2)] = Field(
        2, description="1 reads cells as the runs of journal format 1 did."
    )

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = {"tab": "\t", "\\t": "\t", "space": " "}.get(value or "", value)
        if value is not None and (len(value) != 1 or value in '"\r\n'):
            raise ValueError("expected one character, `tab` or `space`")
        return value


class TableProblem(Reading):
    """A problem whose agents each hold rows of a table."""

    #: What the label's cells are; None for a kind without a label.
    labels: ClassVar[LabelReading | None] = None

    kind: Any
    data: Data | None = Field(None, description='A file, sklearn:NAME or "shards/{agent}.csv".')
    missing: Annotated[Literal["error", "drop", "mean"], Loose] = "error"
    divide_by: Positive = Field(1.0, description="Divides every numeric feature.")
    standardize: Standardize = True
    split: Annotated[Literal["contiguous", "shuffled", "by-label"], Loose] = DEFAULT_SPLIT

    @property
    def classifies(self) -> bool:
        return self.labels in ("classes", "two-sided")

    def outputs(self, pooled: Pooled) -> int:
        """The numbers in x for each feature."""
        return 1


class TrainingRows(NamedTuple):
    """One agent's rows, as its objective takes them."""

    features: Any
    #: Numbers, places among the classes, or ±1: see `TableProblem.labels`.
    targets: Array
    #: Their mean over the rows of all agents is 1. None if all are.
    weights: Array | None
    offsets: Array | None


class Supervised(TableProblem):
    """A linear model of a label.

    A kind says how its labels are read, what its loss is, how it predicts and how it is scored.
    """

    #: What the linear predictor η is of the expected label.
    link: ClassVar[Literal["identity", "logit", "softmax", "log"]]
    scorer: ClassVar[Scorer]
    #: What exp(coefficient) is called, where it has a meaning.
    ratio_name: ClassVar[str | None] = None
    #: Whether the loss is a generalised linear model's, whose standard errors follow from
    #: `variances`; and whether those are known only up to a factor, which the residuals give.
    has_standard_errors: ClassVar[bool] = False
    estimates_dispersion: ClassVar[bool] = False

    label: Column | None = Field(None, description="The column to predict; default: the last.")
    intercept: bool = True
    penalty: AnyPenalty = Nonconvex.model_construct()
    bounds: dict[Text, Interval] | None = Field(
        None, description="[low, high] for a column's coefficient, in the file's own units."
    )
    diagnose: bool = Field(True, description="Whether agents send what names unfit columns.")
    weights: Column | None = Field(None, description="The column that holds each row's weight.")
    holdout: Proportion | None = Field(
        None, description="The share of rows kept back, for scoring."
    )
    standard_errors: bool = Field(False, description="Each agent then sends its summed Hessian.")
    reference: dict[Text, Text] | None = Field(
        None, description="For a one_hot column, the category that gets no coefficient."
    )

    @model_validator(mode="after")
    def _can_have_standard_errors(self) -> Self:
        if not self.standard_errors:
            return self
        if not self.has_standard_errors:
            kinds = ", ".join(sorted(_kinds_with_standard_errors(Supervised)))
            raise ValueError(f"standard_errors are for {kinds}, not {self.kind}")
        if not self.penalty.is_zero:
            default = "" if "penalty" in self.model_fields_set else ", which is the default"
            raise ValueError(
                f"standard_errors can't go with the {self.penalty.kind} penalty{default}: it pulls "
                "the coefficients toward 0, so intervals and p-values would be wrong; "
                "set problem.penalty to none"
            )
        if self.bounds:
            raise ValueError(
                "standard_errors can't go with bounds: a coefficient on its bound has no normal "
                "distribution, so intervals and p-values would be wrong; remove one of the two"
            )
        if self.balances_classes:
            raise ValueError(
                "standard_errors can't go with class_weight: its weights are no counts of rows, "
                "so intervals and p-values would be wrong; remove one of the two"
            )
        return self

    @model_validator(mode="after")
    def _through_the_origin(self) -> Self:
        """Centring would bring an intercept back."""
        if not self.intercept and "standardize" not in self.model_fields_set:
            self.__dict__["standardize"] = "scale"  # A default, so it stays out of the keys set.
        return self

    @property
    def offset_column(self) -> str | int | None:
        """The column that is added to η."""
        return None

    @property
    def balances_classes(self) -> bool:
        return False

    @abstractmethod
    def objective(
        self, rows: TrainingRows, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        """One agent's f_i."""

    @abstractmethod
    def predict(self, linear: Array) -> Array:
        """From η, rows × outputs: each row's expected label, or its probability of each class."""

    def variances(self, linear: Array) -> Array:
        """The variance of each row's label, which is also the curvature of its loss."""
        raise NotImplementedError

    def residuals(self, linear: Array, targets: Array) -> Array:
        """Each row's label less its expected value, which is minus the slope of its loss."""
        return targets - self.predict(linear)

    def by_output(self, values: list[float], pooled: Pooled) -> float | dict[str, float]:
        """One feature's coefficients, as result.json gives them."""
        return values[0]

    def caveat(self, fit: Mapping[str, Any]) -> str | None:
        """What the pooled scores say against the answer."""
        return None


def _kinds_with_standard_errors(base: Any) -> Iterator[str]:
    for kind in base.__subclasses__():
        if kind.has_standard_errors:
            yield kind_of(kind)
        yield from _kinds_with_standard_errors(kind)
