"""What an agent says of its table, and what the coordinator makes of all the tables."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from protocol.model import FrozenModel

COLUMNS_MAX = 2**21
#: The most classes of a label, and the most categories of a one-hot column.
LEVELS_MAX = 10_000
NAME_CHARS_MAX = 1_000

Name = Annotated[str, Field(max_length=NAME_CHARS_MAX)]
Names = Annotated[tuple[Name, ...], Field(max_length=COLUMNS_MAX)]
Numbers = Annotated[tuple[float, ...], Field(max_length=COLUMNS_MAX)]
Count = Annotated[int, Field(ge=0, le=2**53)]
#: How many rows hold each class or category.
Levels = Annotated[dict[Name, Count], Field(max_length=LEVELS_MAX)]


def name_key(name: str) -> str:
    """What two spellings of one column, class or category have in common."""
    # Sparse tables have millions of names, all of them numbers.
    return name if name.isdecimal() else " ".join(name.split()).casefold()


def number_text(number: float) -> str:
    """The one spelling of a number that names a class: `+1` and `1.0` are both `1`."""
    return repr(number + 0.0).removesuffix(".0")


def level_key(level: str) -> tuple[bool, float, str]:
    """Identifies and orders classes and categories: numbers by value, then words."""
    try:
        number = math.nan if "_" in level else float(level)
    except ValueError:
        number = math.nan
    return (False, number, "") if math.isfinite(number) else (True, 0.0, name_key(level))


def indicator_name(column: str, category: str) -> str:
    """The name of the feature that is 1 where a one-hot column holds this category."""
    return f"{column}={category}"


class Summary(FrozenModel):
    """One shard, without its rows. Moments are given only where the problem needs them."""

    rows: Annotated[Count, Field(ge=1)]
    #: The feature columns, in the file's order.
    columns: Names
    #: Whether columns are LIBSVM indices, so that one which is not listed is all zero.
    indexed: bool = False
    label: Name | None = None
    classes: Levels = Field(default_factory=dict)
    categories: dict[Name, Levels] = Field(default_factory=dict, max_length=COLUMNS_MAX)
    #: The empty cells of each column that has any.
    missing: dict[Name, Count] = Field(default_factory=dict, max_length=COLUMNS_MAX)
    #: For each column, the mean of its values and their squared distances from it, summed.
    means: Numbers = ()
    squares: Numbers = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {len(self.means), len(self.squares)} - {0, len(self.columns)}:
            raise ValueError("means and squares must have one number for each column")
        if min(self.squares, default=0) < 0 or max(self.missing.values(), default=0) > self.rows:
            raise ValueError("squares can't be negative, nor empty cells outnumber the rows")
        if self.indexed and not all(
            name.isdecimal() and int(name) < COLUMNS_MAX for name in self.columns
        ):
            raise ValueError(f"indexed columns must be whole numbers below {COLUMNS_MAX}")
        return self


class Pooled(FrozenModel):
    """All shards together: what every agent needs to build the same model."""

    rows: Annotated[Count, Field(ge=1)]
    #: The model's features in the solver's order, one-hot columns expanded, with no intercept.
    features: Names
    label: Name | None = None
    #: In the solver's order.
    classes: Levels = Field(default_factory=dict)
    #: The classes that a logistic model counts as +1.
    positive: Names = ()
    categories: dict[Name, Names] = Field(default_factory=dict, max_length=COLUMNS_MAX)
    #: For each feature, its mean and its population deviation, which is 0 if it is constant.
    means: Numbers = ()
    deviations: Numbers = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {len(self.means), len(self.deviations)} - {0, len(self.features)}:
            raise ValueError("means and deviations must have one number for each feature")
        return self
