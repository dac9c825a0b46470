"""The journal's keys do not follow the names of live classes."""

from dataclasses import dataclass, fields
from typing import Annotated, get_args

import pytest
from pydantic import Field, TypeAdapter
from pydantic_core import PydanticSerializationError

from coordinator import stored


def test_each_model_has_the_fields_of_its_live_class():
    marked = [kind for kind in vars(stored).values() if hasattr(kind, "__metadata__")]
    marked.append(stored._ChangeRecord.__annotations__["change"])
    pairs = [get_args(kind) for kind in marked if kind is not stored.Floats]
    assert {mark.model for _, mark in pairs} == {
        model for model in stored._Stored.__subclasses__() if model.__module__ == stored.__name__
    }
    for live, mark in pairs:
        names = getattr(live, "model_fields", None) or [field.name for field in fields(live)]
        assert set(names) == set(mark.model.model_fields)


def test_a_renamed_field_is_refused_until_it_is_given_its_old_key():
    @dataclass
    class Live:
        size: int

    class Before(stored._Stored):
        dim: int = 0

    class After(stored._Stored):
        size: int = Field(0, alias="dim")

    with pytest.raises(PydanticSerializationError, match="size"):
        TypeAdapter(Annotated[Live, stored.StoredAs(Before)]).dump_json(Live(3))
    adapter = TypeAdapter(Annotated[Live, stored.StoredAs(After)])
    assert adapter.dump_json(Live(3)) == b'{"dim":3}'
    assert adapter.validate_json(b'{"dim":4}') == Live(4)
