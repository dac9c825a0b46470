"""Leases and reports."""

import pytest

from protocol import messages as say
from protocol.codec import DecodeError
from tests.coordinator.driver import Driver, running, told


def test_two_leases_are_out_and_each_that_is_judged_brings_the_next():
    driver = Driver()
    assert [lease.first for lease in told(driver.join(), say.Lease)] == [1, 11]
    assert not driver.report(10, "ab") + driver.report(20, "ab")
    assert [lease.first for lease in told(driver.report(10, "c"), say.Lease)] == [21]


def test_a_report_of_no_open_lease_is_refused():
    with pytest.raises(DecodeError, match="no open lease ends at round 30"):
        running().report(30)


def test_the_earliest_failure_is_reported_whichever_came_first():
    driver = running()
    driver.say(say.Failure(epoch=1, round=17, message="later"), "a")
    driver.say(say.Failure(epoch=1, round=15, message="sooner"), "c")
    (collect,) = told(driver.report(10), say.Collect)
    assert (collect.round, collect.finish.message) == (10, "agent 'c' failed in round 15: sooner")
