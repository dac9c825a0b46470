"""How much evidence it takes to name a part. tests/system/faults has whole runs."""

import pytest

from coordinator.bottleneck import LeaseTime, Outlier, Totals


@pytest.mark.parametrize(("rounds", "named"), [([1], False), ([10], True), ([1, 1], True)])
def test_one_round_may_be_an_accident(rounds, named):
    totals = Totals()
    for count in rounds:
        totals.add(LeaseTime(count, 1.0, (Outlier(("a",), 0.9),)))
    assert (totals.bottleneck() is not None) == named
