"""Typed views of the named floats that travel as `Profile.facts` and `Plan.step_options`."""

from collections.abc import Mapping
from dataclasses import MISSING, Field, fields
from typing import Any, ClassVar, Self, get_args


class Scalars:
    """A base for dataclasses whose fields are each a bool, an int, a float or an `IntEnum`.

    A field may be optional. One that has its default is left out of the floats.
    """

    prefix: ClassVar[str] = ""
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def dump(self) -> dict[str, float]:
        values = ((one, getattr(self, one.name)) for one in fields(self))
        return {
            self.prefix + one.name: float(value) for one, value in values if value != one.default
        }

    @classmethod
    def load(cls, floats: Mapping[str, float]) -> Self:
        given = (one for one in fields(cls) if cls.prefix + one.name in floats)
        return cls(**{one.name: _kind(one)(floats[cls.prefix + one.name]) for one in given})

    @classmethod
    def are_in(cls, floats: Mapping[str, float]) -> bool:
        """Whether every field that has no default is there."""
        return all(cls.prefix + one.name in floats for one in fields(cls) if one.default is MISSING)


def _kind(field: Field[Any]) -> Any:
    """`float`, of `float` or of `float | None`."""
    return (*get_args(field.type), field.type)[0]
