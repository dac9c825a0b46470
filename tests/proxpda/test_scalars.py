"""Typed views give back what was put in."""

import json

from proxpda.steps.facts import Facts
from proxpda.steps.options import AutoOptions, MetricKind


def test_each_field_comes_back_in_its_own_type():
    options = AutoOptions(probe=False, metric=MetricKind.LOW_RANK, listening=4)
    assert json.dumps(options.dump()) == '{"probe": false, "metric": "low-rank", "listening": 4}'
    loaded = AutoOptions.load(json.loads(json.dumps(options.dump())) | {"check.first": 1})
    assert repr(loaded) == repr(options)


def test_a_zero_is_told_from_a_fact_that_is_absent():
    loaded = Facts.load(Facts(gram_min=0.0).dump())
    assert (loaded.gram_min, loaded.gram_max) == (0.0, None)
