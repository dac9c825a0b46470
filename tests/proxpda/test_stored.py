"""Every stored attribute has a key, and a renamed one keeps it."""

import pkgutil
from dataclasses import dataclass, fields
from importlib import import_module
from typing import get_type_hints

import numpy as np
import pytest

import proxpda
from proxpda import stored
from proxpda.control import controller
from proxpda.control.stochastic.controller import StochasticState
from proxpda.optimality.sweep import Sweep
from proxpda.records import Record
from proxpda.scalars import Scalars

for module in pkgutil.walk_packages(proxpda.__path__, "proxpda."):
    import_module(module.name)

PARTS = {
    controller._ControllerState: [
        stored.POSITION,
        stored.AUTO,
        stored.CRITERION,
        stored.WINDOW,
        stored.PROGRESS_LOG,
        stored.CHECKS,
    ],
    StochasticState: [stored.STOCHASTIC_POSITION, stored.RATE, stored.PLATEAU],
}


def subclasses(base):
    found = base.__subclasses__()
    for kind in found:
        found += kind.__subclasses__()
    return [kind for kind in found if kind.__module__.startswith("proxpda.")]


def assert_fit(keys, *kinds):
    assert set(keys) == {field.name for kind in kinds for field in fields(kind)}
    assert len(set(keys.values())) == len(keys)


@pytest.mark.parametrize("state", PARTS)
def test_every_attribute_of_a_controller_has_a_key_of_its_own(state):
    for part, kind in zip(PARTS[state], get_type_hints(state).values(), strict=True):
        assert_fit(part.fields, kind)


def test_so_has_every_fact_and_step_option():
    assert set(stored.SWEEP) == set(Sweep._fields)
    for kind in subclasses(Scalars):
        assert_fit(kind.keys, kind)


def test_so_has_every_field_of_a_record():
    records = subclasses(Record)
    assert {record.prefix for record in records} == set(stored.RECORDS)
    for prefix, keys in stored.RECORDS.items():
        assert_fit(keys, *(record for record in records if record.prefix == prefix))


def test_a_renamed_field_is_refused_until_it_is_given_its_old_key(monkeypatch):
    @dataclass
    class Renamed(Record):
        prefix = "differences."
        widths: float = 0.0

    with pytest.raises(TypeError, match="'widths' has no key"):
        Renamed(2.0).written({})
    monkeypatch.setitem(stored.RECORDS, "differences.", stored.Keys("", widths="spans"))
    assert list(Renamed(2.0).written({})) == ["differences.spans"]
    assert Renamed.read({"differences.spans": np.array([3.0])}).widths == 3.0
