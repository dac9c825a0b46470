"""A result never lacks an agent without saying so."""

from coordinator.machine import Phase
from protocol import messages as say
from tests.coordinator.driver import collecting, running, told


def test_an_empty_answer_is_no_success():
    driver = collecting()
    driver.answer("ab")
    driver.answer("c", arrays={})
    finish = driver.machine.conclusion.finish
    assert (finish.status, finish.exit_status) == ("failed", 5)
    assert "the result lacks agent 'c'" in finish.message
    assert "--resume" in finish.message


def test_an_interrupted_run_names_the_agent_that_it_did_not_wait_for():
    driver = running()
    driver.machine.interrupt(driver.now)
    driver.answer("ac")
    driver.wait(3, "ac", arriving={"b": 10_000})
    finish = driver.machine.conclusion.finish
    assert finish.status == "interrupted"
    assert "the result lacks agent 'b'" in finish.message


def test_a_failed_run_waits_for_an_answer_that_is_arriving():
    driver = running()
    driver.say(say.Failure(epoch=1, round=1, message="oops"), "a")
    driver.answer("ac")
    driver.wait(100, "ac", arriving={"b": 1000})
    driver.answer("b")
    assert list(driver.machine.conclusion.answers) == ["a", "b", "c"]


def test_an_agent_that_has_answered_is_not_lost_while_another_uploads():
    driver = collecting(on_loss="continue")
    driver.answer("ab")
    driver.machine.left("a", driver.now)
    driver.wait(100, "b", arriving={"c": 1000})
    driver.answer("c")
    conclusion = driver.machine.conclusion
    assert (conclusion.finish.exit_status, conclusion.lost, len(conclusion.answers)) == (0, (), 3)


def test_an_agent_that_leaves_before_it_answers_is_waited_for():
    driver = collecting()
    driver.answer("ab")
    driver.machine.left("c", driver.now)
    assert driver.machine.phase is Phase.GATHERING
    (collect,) = told(driver.join("c", checkpoints=("1-10",)), say.Collect)
    assert (collect.epoch, collect.round) == (2, 10)
