"""Silence, and crash loops."""

import pytest

from coordinator.machine import Phase
from coordinator.status import run_status
from protocol import messages as say
from tests.coordinator.driver import logged, running, told


@pytest.mark.parametrize(("bytes_per_second", "lost_after"), [(0, 9), (500, 17), (1000, None)])
def test_each_thousand_bytes_make_up_for_a_second_of_silence(bytes_per_second, lost_after):
    driver, arriving = running(), {"c": bytes_per_second}
    seconds = (n for n in range(1, 200) if "lost" in logged(driver.wait(1, "ab", arriving)))
    assert next(seconds, None) == lost_after


@pytest.mark.parametrize("closed", [False, True])
def test_the_interpreter_lock_is_suspected_only_while_the_link_is_open(closed):
    driver = running()
    if closed:
        driver.machine.left("c", driver.now)
    (collect,) = told(driver.wait(9, "ab"), say.Collect)
    assert ("interpreter lock" in collect.finish.message) is not closed


def test_the_fifth_return_without_a_new_round_is_the_last():
    driver = running()
    for incarnation in "1234":
        driver.join("b", incarnation=incarnation)
        driver.report(10)
    driver.join("b", incarnation="5")
    assert driver.machine.phase is Phase.RUNNING  # The first report was of a new round.
    (collect,) = told(
        driver.hello("b", incarnation="6", last_exit="was killed by SIGSEGV"), say.Collect
    )
    assert "agent 'b' after round 10" in collect.finish.message
    assert "its process was killed by SIGSEGV" in collect.finish.message


def test_when_all_links_break_together_no_agent_is_singled_out():
    driver = running(on_loss="continue")
    for _ in range(5):
        driver.join()
    driver.wait(3)
    conclusion = driver.machine.conclusion
    assert (conclusion.finish.status, conclusion.lost) == ("failed", ("a", "b", "c"))
    assert not driver.machine.roster.lost


def test_an_agent_that_is_down_is_no_straggler():
    driver = running()
    driver.say(say.Heartbeat(epoch=1, sent=1, worked=0.1), "a")
    driver.say(say.Heartbeat(epoch=1, sent=1, worked=0.9), "b")
    assert run_status(driver.machine).straggler == "b"
    driver.machine.left("b", driver.now)
    assert run_status(driver.machine).straggler == "a"
