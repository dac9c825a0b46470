"""The kinds of value that a run file holds, and the looser ways in which people write them."""

import functools
import numbers
import operator
import os
from collections.abc import Iterable, Mapping, Sized
from typing import Annotated, Any, Literal, cast, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, TypeAdapter, ValidationError

from protocol.model import AgentId


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def as_text(value: Any) -> Any:
    """A name that was given as a number or a path."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if isinstance(value, numbers.Real) else value


def as_texts(value: Any) -> Any:
    """`as_text`, through any nesting of lists."""
    return list(map(as_texts, value)) if isinstance(value, list | tuple) else as_text(value)


def as_list(value: Any) -> Any:
    """One value where a list of them is expected."""
    return [value] if isinstance(value, str | numbers.Real) else value


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise ValueError("expected a column's name, or its position counted from 0")
    return value if isinstance(value, str) else int(value)


def as_choice(value: Any) -> Any:
    """`Least_Squares` is `least-squares`."""
    if not isinstance(value, str):
        return value
    return "-".join(value.lower().replace("_", " ").split()).replace("isation", "ization")


def with_plain_kind(value: Any) -> Any:
    if isinstance(value, Mapping) and "kind" in value:
        return {**value, "kind": as_choice(value["kind"])}
    return value


def any_of(registry: Iterable[type[BaseModel]]) -> Any:
    """The union of a registry's classes, for the schema."""
    return functools.reduce(operator.or_, registry)


def kind_of(entry: type[BaseModel]) -> str:
    return str(get_args(entry.model_fields["kind"].annotation)[0])


def _standardize(value: Any) -> Any:
    if as_choice(value) == "scale":
        return "scale"
    try:
        return value if isinstance(value, bool) else TypeAdapter(bool).validate_python(value)
    except ValidationError:
        raise ValueError("expected true, false or scale") from None


def _ends(value: Any) -> Any:
    """An infinite end is no limit."""
    if isinstance(value, str | Mapping) or not isinstance(value, Sized) or len(value) != 2:
        raise ValueError("expected [low, high], with null for no limit")
    ends = zip(cast(Iterable[Any], value), ("-inf", "inf"), strict=True)
    return [None if str(end).lower().lstrip("+") == endless else end for end, endless in ends]


def _uncrossed(ends: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    low, high = ends
    if low is not None and high is not None and low > high:
        raise ValueError(
            f"the bounds are crossed, so the problem is infeasible: {low:g} is above {high:g}; "
            "write [low, high]"
        )
    return ends


Loose = BeforeValidator(as_choice)
Whole = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=1, lt=2**63), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_boolean)]
Text = Annotated[str, Field(min_length=1), BeforeValidator(as_text)]
Id = Annotated[AgentId, BeforeValidator(as_text)]
Column = Annotated[str | int, BeforeValidator(_column)]
Columns = Annotated[
    tuple[Column, ...], BeforeValidator(as_list, json_schema_input_type=list[str | int] | str | int)
]
Classes = Annotated[
    tuple[Text, ...],
    Field(min_length=1),
    BeforeValidator(as_list, json_schema_input_type=list[str | float] | str | float),
]
Markers = Annotated[
    tuple[Annotated[str, Field(max_length=100), BeforeValidator(as_text)], ...],
    Field(max_length=100),
    BeforeValidator(as_list, json_schema_input_type=list[str | float] | str | float),
]
Proportion = Annotated[float, Field(ge=0, lt=1), BeforeValidator(_not_boolean)]
Limit = Annotated[float | None, BeforeValidator(_not_boolean)]
Interval = Annotated[tuple[Limit, Limit], BeforeValidator(_ends), AfterValidator(_uncrossed)]
Standardize = Annotated[bool | Literal["scale"], BeforeValidator(_standardize)]
