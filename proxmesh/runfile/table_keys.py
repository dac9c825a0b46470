"""The keys that all kinds of problem with a table share, and what each such kind must say."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from protocol.model import FrozenModel
from protocol.summary import LabelReading, Pooled
from proxmesh.runfile.penalties import AnyPenalty, Nonconvex
from proxmesh.runfile.values import (
    Column,
    Columns,
    Count,
    Loose,
    Markers,
    Positive,
    Standardize,
    Text,
    Whole,
)
from proxpda import objectives
from proxpda.arrays import Array
from proxpda.objective import Objective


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
    data: Text | None = Field(None, description='A file, sklearn:NAME or "shards/{agent}.csv".')
    missing: Annotated[Literal["error", "drop", "mean"], Loose] = "error"
    divide_by: Positive = Field(1.0, description="Divides every numeric feature.")
    standardize: Standardize = True
    split: Annotated[Literal["contiguous", "shuffled", "by-label"], Loose] = "contiguous"

    @property
    def classifies(self) -> bool:
        return self.labels in ("classes", "two-sided")

    def outputs(self, pooled: Pooled) -> int:
        """The numbers in x for each feature."""
        return 1


class Supervised(TableProblem):
    """A linear model of a label. A kind says how its labels are read, and what its loss is."""

    label: Column | None = Field(None, description="The column to predict; default: the last.")
    intercept: bool = True
    penalty: AnyPenalty = Nonconvex.model_construct()
    diagnose: bool = Field(True, description="Whether agents send what names unfit columns.")

    @model_validator(mode="after")
    def _through_the_origin(self) -> Self:
        """Centring would bring an intercept back."""
        if not self.intercept and "standardize" not in self.model_fields_set:
            self.__dict__["standardize"] = "scale"  # A default, so it stays out of the keys set.
        return self

    @abstractmethod
    def objective(
        self, features: Any, targets: Array, pooled: Pooled, penalty: objectives.Penalty
    ) -> Objective:
        """One agent's f_i. `targets` are numbers, places among the classes, or ±1: see `labels`."""

    def by_output(self, values: list[float], pooled: Pooled) -> float | dict[str, float]:
        """One feature's coefficients, as result.json gives them."""
        return values[0]

    def caveat(self, fit: Mapping[str, Any]) -> str | None:
        """What the pooled scores say against the answer."""
        return None
