"""Typed views of a step's state, which is stored and checkpointed as named arrays."""

from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np

from proxpda.arrays import Array
from proxpda.state import State, arrays_of, as_state, without_prefix
from proxpda.stored import RECORDS


class Record:
    """A base for dataclasses of arrays and scalars. A field that is None is not stored."""

    #: Keeps the fields' names apart from those of the other records. `stored.RECORDS` lists them.
    prefix: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @classmethod
    def read(cls, state: State) -> Self:
        """Fields that the state lacks get their defaults."""
        found, keys = {}, RECORDS[cls.prefix]
        for field in fields(cls):
            if (array := arrays_of(state).get(cls.prefix + keys[field.name])) is not None:
                scalar = field.type if field.type in (bool, int, float) else None
                found[field.name] = scalar(array[0]) if callable(scalar) else array
        return cls(**found)

    @classmethod
    def dropped(cls, state: State) -> State:
        """A copy of the state without this record."""
        return without_prefix(state, cls.prefix)

    def written(self, state: State) -> State:
        """A copy of the state with this record."""
        keys = RECORDS[self.prefix]
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return self.dropped(state) | as_state(
            {self.prefix + keys[name]: _as_array(one) for name, one in values if one is not None}
        )


def _as_array(value: Any) -> Array:
    """Single precision is kept. A checkpoint widens it, so its reader must narrow it again."""
    single = getattr(value, "dtype", None) == np.float32
    return np.ascontiguousarray(value, dtype=None if single else np.float64)
