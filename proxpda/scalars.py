"""Typed views of the named values that travel as `Profile.facts` and `Plan.step_options`."""

from collections.abc import Mapping
from dataclasses import MISSING, Field, fields
from typing import Any, ClassVar, Self, get_args

from proxpda.stored import Keys

#: A string is the value of a `StrEnum`.
Scalar = bool | int | float | str


class Scalars:
    """A base for dataclasses whose fields are each a bool, an int, a float or a `StrEnum`.

    A field may be optional. One that has its default is left out of the values.
    """

    keys: ClassVar[Keys]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def dump(self) -> dict[str, Scalar]:
        """Each value has its field's own type, even if numpy computed it."""
        values = ((one, getattr(self, one.name)) for one in fields(self))
        return {
            self.keys[one.name]: _kind(one)(value) for one, value in values if value != one.default
        }

    @classmethod
    def load(cls, values: Mapping[str, Scalar]) -> Self:
        given = (one for one in fields(cls) if cls.keys[one.name] in values)
        return cls(**{one.name: _kind(one)(values[cls.keys[one.name]]) for one in given})

    @classmethod
    def are_in(cls, values: Mapping[str, Scalar]) -> bool:
        """Whether every field that has no default is there."""
        return all(cls.keys[one.name] in values for one in fields(cls) if one.default is MISSING)


def _kind(field: Field[Any]) -> Any:
    """`float`, of `float` or of `float | None`."""
    return (*get_args(field.type), field.type)[0]
