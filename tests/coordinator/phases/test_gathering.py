"""Agents join."""

from coordinator.machine import Phase
from protocol import messages as say
from tests.coordinator.driver import Driver, logged, running, told


def test_the_epoch_opens_when_the_last_agent_is_ready():
    driver = Driver()
    driver.hello()
    assert not told(driver.say(say.ShardSummary(summary=None), "ab"), say.Setup)
    actions = driver.join()
    assert logged(actions) == ["start"]
    (start,) = told(actions, say.Start, "b")
    assert (start.epoch, start.index, [one.id for one in start.neighbours]) == (1, 1, ["a", "c"])


def test_an_agent_that_never_joins_is_named():
    driver = Driver(join_timeout=10)
    driver.hello("ab")
    driver.wait(11, "ab")
    assert "agent 'c' did not join within 10 s" in driver.machine.conclusion.finish.message


def test_bad_data_ends_a_launched_run():
    driver = Driver()
    driver.hello()
    driver.say(say.Failure(message="no rows", bad_input=True), "b")
    finish = driver.machine.conclusion.finish
    assert (finish.message, finish.exit_status) == ("agent 'b': no rows", 2)


def test_people_may_try_other_data_as_often_as_they_like():
    driver = Driver(attended=True)
    for attempt in range(20):
        driver.hello("b", incarnation=str(attempt))
        assert told(driver.say(say.Failure(message="no rows", bad_input=True), "b"), say.Refuse)
    driver.join()
    assert driver.machine.phase is Phase.RUNNING


def test_an_agent_may_restart_freely_while_it_waits_for_the_start():
    driver = Driver()
    for attempt in range(20):
        driver.join("b", incarnation=str(attempt))
    assert driver.machine.phase is Phase.GATHERING


def test_a_restart_is_told_from_a_reconnect():
    driver = running()
    assert logged(driver.join("b")) == ["disconnect", "recovery"]
    assert logged(driver.join("b", incarnation="second")) == ["disconnect", "restart", "recovery"]
