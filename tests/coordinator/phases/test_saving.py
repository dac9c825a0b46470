"""Checkpoints, and a journal that is written in the background."""

from coordinator.actions import WriteJournal
from protocol import messages as say
from tests.coordinator.driver import logged, running, told


def checkpoint(driver, round_):
    (save,) = told(driver.report(round_), say.Save)
    return save, driver.say(say.Saved(tag=save.tag, error=None))


def journaled_tags(actions):
    journals = [action.journal for action in actions if isinstance(action, WriteJournal)]
    return [[commit.tag for commit in journal.commits] for journal in journals]


def test_one_journal_is_written_at_a_time_and_the_rounds_go_on():
    driver = running(checkpoint_seconds=0)
    assert journaled_tags(checkpoint(driver, 10)[1]) == [["1-10"]]
    assert journaled_tags(checkpoint(driver, 20)[1]) == []
    actions = driver.report(30)
    assert told(actions, say.Lease)
    assert not told(actions, say.Save)
    assert journaled_tags(driver.machine.journaled(None)) == [["1-10", "1-20"]]


def test_agents_keep_what_the_last_written_journal_names():
    driver = running(checkpoint_seconds=0)
    checkpoint(driver, 10)
    driver.machine.journaled(None)
    warnings = []
    for round_ in (20, 30, 40, 50):
        save, _ = checkpoint(driver, round_)
        warnings += logged(driver.machine.journaled("cannot write"))
    assert save.retain == ("1-10", "1-30", "1-40")
    assert warnings == ["warning"]


def test_a_checkpoint_that_one_agent_could_not_write_is_no_commit():
    driver = running(checkpoint_seconds=0)
    (save,) = told(driver.report(10), say.Save)
    driver.say(say.Saved(tag=save.tag, error=None), "ab")
    actions = driver.say(say.Saved(tag=save.tag, error="cannot write"), "c")
    assert (logged(actions), journaled_tags(actions)) == (["warning"], [])
