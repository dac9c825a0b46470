"""The kinds of value that a run file holds, and the looser ways in which people write them."""

import numbers
import os
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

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
