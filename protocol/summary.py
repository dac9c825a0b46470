"""What an agent says of its table, and what the coordinator makes of all the tables."""

import math
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, NonNegativeFloat, model_validator

from protocol.codec import Floats
from protocol.model import FrozenModel

COLUMNS_MAX = 2**21
#: The most classes of a label, and the most categories of a one-hot column.
LEVELS_MAX = 10_000
NAME_CHARS_MAX = 1_000
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))

Name = Annotated[str, Field(max_length=NAME_CHARS_MAX)]
Names = Annotated[tuple[Name, ...], Field(max_length=COLUMNS_MAX)]
Numbers = Annotated[tuple[float, ...], Field(max_length=COLUMNS_MAX)]
Count = Annotated[int, Field(ge=0, le=2**53)]
#: How many rows hold each class or category.
Levels = Annotated[dict[Name, Count], Field(max_length=LEVELS_MAX)]
#: The weight of the rows in each class.
ClassWeights = Annotated[dict[Name, NonNegativeFloat], Field(max_length=LEVELS_MAX)]
#: What a label's cells are. Each class of a two-sided label is positive or negative.
LabelReading = Literal["numbers", "counts", "classes", "two-sided"]


class LevelKey(NamedTuple):
    """Identifies and orders classes and categories: numbers by value, then words."""

    is_word: bool
    number: float
    text: str


def tidy(text: str) -> str:
    """A name or word as it looks: single spaces, composed accents, nothing invisible."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def name_key(name: str) -> str:
    """What two spellings of one column, class or category have in common."""
    # Sparse tables have millions of names, all of them numbers.
    return name if name.isdecimal() else " ".join(name.split()).casefold()


def number_text(number: float) -> str:
    """The one spelling of a number that names a class: `+1` and `1.0` are both `1`."""
    return repr(number + 0.0).removesuffix(".0")


def level_key(level: str) -> LevelKey:
    """The key under which all spellings of one number are the same."""
    try:
        number = math.nan if "_" in level else float(level)
    except ValueError:
        number = math.nan
    if math.isfinite(number):
        return LevelKey(False, number, "")
    return LevelKey(True, 0.0, name_key(level))


def class_key(level: str, table_rules: int) -> LevelKey:
    """`TRUE`, `1` and `1.0` are one class."""
    truths = {} if table_rules == 1 else {"false": "0", "true": "1"}
    return level_key(truths.get(name_key(level), level))


def category_key(level: str, table_rules: int) -> LevelKey:
    """Codes are text: `042` and `42` are two categories."""
    key = level_key(level)
    return key if table_rules == 1 else key._replace(text=name_key(level))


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
    #: For each column of a table that is compared with the others', roughly.
    kurtoses: Numbers = ()
    labels: LabelReading | None = None
    #: Whether these rows are a share of one table, and not a file of the agent's own.
    dealt: bool = False
    #: The columns that `drop` left out, and the rows that `missing` did.
    dropped_columns: Names = ()
    dropped_rows: Count = 0
    #: The spellings that were taken for no value.
    taken_as_missing: Names = ()
    held_out_rows: Count = 0
    #: The columns of weights and offsets.
    weights: Name | None = None
    offset: Name | None = None
    #: With a column of weights: their sum, in all and by class.
    weight: NonNegativeFloat | None = None
    class_weights: ClassWeights = Field(default_factory=dict)
    #: For counts: Σ w·y and Σ w·exp(offset).
    events: NonNegativeFloat = 0.0
    exposure: NonNegativeFloat = 0.0
    #: A quick hash of the rows, which stays with the agent; and the slow, salted one that is sent.
    digest: bytes = Field(b"", exclude=True, repr=False)
    fingerprint: Annotated[str, Field(max_length=64)] = ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {len(self.means), len(self.squares), len(self.kurtoses)} - {0, len(self.columns)}:
            raise ValueError("means, squares and kurtoses must have one number for each column")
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
    dropped_columns: Names = ()
    dropped_rows: Count = 0
    taken_as_missing: Names = ()
    #: Doubts about whether the tables agree.
    warnings: tuple[str, ...] = ()
    #: For a one-hot column, the category that has no feature.
    reference: dict[Name, Name] = Field(default_factory=dict, max_length=COLUMNS_MAX)
    #: As in `Summary`.
    held_out_rows: Count = 0
    weights: Name | None = None
    offset: Name | None = None
    weight: NonNegativeFloat | None = None
    class_weights: ClassWeights = Field(default_factory=dict)
    #: For counts: log(events / exposure), which is the intercept of a model with no features.
    log_rate: float = 0.0

    def class_totals(self) -> list[float]:
        """The weight in each class; of a two-sided label, on the negative and the positive side."""
        totals: Mapping[str, float] = self.class_weights or self.classes
        if not self.positive:
            return [totals[name] for name in self.classes]
        return [
            sum(total for name, total in totals.items() if (name in self.positive) == side)
            for side in (False, True)
        ]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {len(self.means), len(self.deviations)} - {0, len(self.features)}:
            raise ValueError("means and deviations must have one number for each feature")
        return self


class ColumnStatistics(FrozenModel):
    """What an agent measures of the pooled features. Each part is sent only where it is needed."""

    #: For each feature, the power of two above its largest size.
    magnitudes: Floats | None = None
    #: A triangle R whose RᵀR holds the cross-products of the solver's features.
    factor: Floats | None = None
    #: Classes × 2 × 2 × features: the ends of the gap that parts a class from the other rows, if
    #: it lies above them and if it lies below. (+∞, −∞) says that there is no gap.
    gaps: Floats | None = None

    def fits(self, pooled: Pooled) -> bool:
        count, classes = len(pooled.features), 1 if pooled.positive else len(pooled.classes)
        widths = (count,), (count + 1,)
        return (
            (self.magnitudes is None or self.magnitudes.shape == (count,))
            and (self.factor is None or self.factor.shape[1:] in widths)
            and (self.gaps is None or self.gaps.shape == (classes, 2, 2, count))
        )
