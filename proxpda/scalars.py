"""Typed views of the named floats that travel as `Profile.facts` and `Plan.step_options`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar, Self


class Scalars:
    """A base for dataclasses whose fields are each a bool, an int or a float."""

    prefix: ClassVar[str] = ""
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def dump(self) -> dict[str, float]:
        return {self.prefix + one.name: float(getattr(self, one.name)) for one in fields(self)}

    @classmethod
    def load(cls, floats: Mapping[str, float]) -> Self:
        kinds: dict[str, Any] = {one.name: one.type for one in fields(cls)}
        return cls(**{name: kind(floats[cls.prefix + name]) for name, kind in kinds.items()})

    @classmethod
    def are_in(cls, floats: Mapping[str, float]) -> bool:
        return all(cls.prefix + one.name in floats for one in fields(cls))
