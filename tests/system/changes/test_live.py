"""An operator's changes, made in the simulator at chosen moments."""

import random

import pytest

from protocol.changes import Change
from proxhost.storage import MemoryDisk
from proxmesh.data.job import Job
from proxmesh.data.problems.dealing import newcomer_source
from proxmesh.runfile import parse
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.simulation import Simulation
from proxpda import InputError
from tests.support import assert_same_bits
from tests.system.changes.sites import FINAL, LOGISTIC, assert_same_model, document, fit

LONG = {"algorithm": "prox-gpda", "stop": {"tolerance": 0, "max_rounds": 120}}
PACED = {"clock": {"pace": 0.02}}
CONTINUE = {"on_loss": "continue", "loss_timeout": 3, "checkpoint_seconds": 0}
JOIN = {"join": "e", "links": ["a", "c"]}


class Live(Simulation):
    def __init__(self, sites, seed=0, **sections):
        job = Job.of(parse(document(sites, **sections), sites))
        super().__init__(job, Recorder(job, None), random.Random(seed))

    @property
    def machine(self):
        return self.coordinator.machine

    def until(self, condition):
        while not condition():
            assert self.machine.conclusion is None, self.machine.conclusion.finish
            self.world.step()

    def ask(self, **change):
        _, actions = self.machine.request(Change(at_round=0, **change), self.world.now)
        self.coordinator.perform(actions)

    def start(self, agent):
        self._job.sources[agent] = newcomer_source(self._job.options, agent)
        self.disks[agent] = MemoryDisk()
        self._start_agent(agent)

    def settle(self):
        """Wait, as `proxmesh change` does, until every request has a round that is on disk."""
        log, writer = self.machine.change_log, self.machine.journal_writer
        self.until(lambda: not log.requested and all(map(writer.has, log.stored())))


@pytest.mark.parametrize("seed", range(4))
def test_the_listed_changes_repeat_the_run_whatever_crashes(seed, sites):
    generator = random.Random(seed)
    run = Live(sites, seed, **PACED, recovery={"checkpoint_seconds": generator.choice([0, 2])})
    run.until(lambda: run.machine.round >= 10)
    for change in (JOIN, {"leave": "b", "link": [["d", "e"]], "unlink": [["a", "e"]]}):
        run.ask(**change)
        if "join" in change:
            run.start("e")
        run.settle()
        moment = run.world.now + 0.4 * generator.random()
        run.world.at(moment, None, run.crash, generator.choice([None, None, *"abe"]), 0.1)
    result = run.run()
    assert len(result.details["changes"]) == 2
    assert_same_model(result, fit(sites, FINAL))
    assert_same_bits(fit(sites, changes=result.details["changes"]), result)


def test_a_run_that_has_converged_waits_for_an_admitted_agent(sites):
    run = Live(sites)
    run.until(lambda: run.machine.round >= 10)
    run.ask(**JOIN)
    run.until(lambda: run.world.now > 10)
    run.start("e")
    result = run.run()
    assert result.details["changes"] == [{"at_round": fit(sites).rounds, **JOIN}]
    assert_same_bits(fit(sites, changes=result.details["changes"]), result)


def test_refused_changes_leave_the_run_untouched(sites):
    (sites / "other.csv").write_text((sites / "e.csv").read_text().replace("dose", "mg"))
    planned = [{"at_round": 100, "leave": "d"}]
    run = Live(sites, **LONG, **PACED, changes=planned, recovery={"join_timeout": 1})
    run.until(lambda: run.machine.round >= 10)
    for change, cause in [
        ({"unlink": [["a", "b"], ["c", "d"]]}, "it would split the graph"),
        ({"join": "a", "links": ["b"]}, "belongs to a member"),
        ({"leave": "b"}, "it would spoil the change at round 100"),
    ]:
        with pytest.raises(InputError, match=cause):
            run.ask(**change)
    run.ask(join="other", links=["a"])
    run.start("other")
    run.ask(join="late", links=["a"])
    result = run.run()
    reasons = [entry["reason"] for entry in result.details["changes_not_made"]]
    assert "lacks 'dose' and it also has 'mg'" in reasons[0]
    assert "agent 'late' did not come" in reasons[1]
    assert_same_bits(result, fit(sites, **LONG, changes=planned))


def test_a_leave_that_takes_a_bounded_category_along_is_refused(sites):
    bounded = {"problem": LOGISTIC | {"bounds": {"ward=V": [0, None]}}}
    run = Live(sites, **bounded, **PACED)
    run.until(lambda: run.machine.round >= 10)
    run.ask(leave="b")
    result = run.run()
    assert "no feature 'ward=V'" in result.details["changes_not_made"][0]["reason"]
    assert_same_bits(result, fit(sites, **bounded))
    with pytest.raises(InputError, match=r"agent 'b' leaves.*no feature 'ward=V'"):
        fit(sites, **bounded, changes=[{"at_round": 500, "leave": "b"}])


def test_a_newcomer_that_vanishes_before_its_round_is_dropped(sites):
    run = Live(sites, **LONG, **PACED, recovery={"join_timeout": 1})
    run.until(lambda: run.machine.round >= 10)
    run.ask(**JOIN)
    run.start("e")
    run.settle()
    run.crash("e", 1000)
    assert_same_bits(run.run(), fit(sites, **LONG))


def test_a_dropped_change_leaves_the_end_of_the_run_where_it_was(sites):
    clean = fit(sites)
    slow = [{"kind": "slow", "target": "a", "ms": 50}]
    run = Live(sites, faults=slow, recovery={"join_timeout": 1, "checkpoint_seconds": 0})
    run.until(lambda: run.machine.clock and run.machine.free_round > clean.rounds)
    run.ask(**JOIN)
    run.start("e")
    run.settle()
    run.crash("e", 1000)
    run.until(lambda: run.machine.round > clean.rounds)
    assert_same_bits(run.run(), clean)


@pytest.mark.parametrize("first", ["lost", "leave"])
@pytest.mark.parametrize("second", ["lost", "leave"])
def test_outages_that_overlap_are_repeated(first, second, sites):
    run = Live(sites, **PACED, recovery=CONTINUE)
    run.until(lambda: run.machine.round >= 10)
    run.crash("b", 1000)
    run.until(lambda: run.world.now > 2.5)
    run.crash("c", 1000)
    run.until(lambda: run.world.now > 2.6)
    for agent, how in (("b", first), ("c", second)):
        if how == "leave":
            run.ask(leave=agent)
        run.until(lambda agent=agent: agent not in run.machine.roster.active)
    result = run.run()
    assert [change.get("together") for change in result.details["changes"]] == [None, True]
    assert_same_bits(fit(sites, changes=result.details["changes"]), result)
    if "leave" in (first, second):
        assert_same_model(result, fit(sites, ["da"]))


def test_a_loss_while_the_rows_are_pooled_anew_is_repeated(sites):
    run = Live(sites, changes=[{"at_round": 10, **JOIN}], recovery=CONTINUE)
    run.until(lambda: run.machine.change_log.applied)
    run.crash("b", 1000)
    result = run.run()
    assert result.details["changes"][1] == {"at_round": 10, "lost": ["b"]}
    assert_same_bits(fit(sites, changes=result.details["changes"]), result)


def test_a_loss_after_the_last_round_is_repeated(sites):
    short = {"algorithm": "prox-gpda", "stop": {"tolerance": 0, "max_rounds": 30}}
    run = Live(sites, **short, **PACED, recovery=CONTINUE)
    run.until(lambda: run.machine.collection and run.machine.collection.model)
    run.crash("b", 1000)
    result = run.run()
    assert result.lost == ("b",)
    assert_same_bits(fit(sites, **short, changes=result.details["changes"]), result)


def test_an_agent_that_is_down_can_be_made_to_leave(sites):
    run = Live(sites, recovery={"checkpoint_seconds": 0})
    run.until(lambda: run.machine.round >= 20)
    run.crash("b", 1000)
    run.until(lambda: run.machine.phase == "gathering")
    run.ask(leave="b")
    result = run.run()
    assert result.lost == ()
    assert_same_model(result, fit(sites, ["cd", "da"]))
    assert_same_bits(fit(sites, changes=result.details["changes"]), result)


def test_an_agent_that_was_given_up_joins_again(sites):
    recovery = {"on_loss": "continue", "loss_timeout": 0.5, "checkpoint_seconds": 0}
    run = Live(sites, **PACED, recovery=recovery)
    run.until(lambda: run.machine.round >= 20)
    run.crash("b", 6)
    run.until(lambda: run.machine.change_log.applied)
    run.ask(join="b", links=["a", "c"])
    result = run.run()
    assert result.lost == ()
    assert_same_model(result, fit(sites))
    assert_same_bits(fit(sites, changes=result.details["changes"]), result)


def test_a_run_that_is_stopped_inside_a_change_claims_no_model(sites):
    run = Live(sites, changes=[{"at_round": 20, **JOIN}])
    run.until(lambda: run.machine.change_log.applied)
    run.interrupt()
    result = run.run()
    assert (result.status, result.rounds, result.agents) == ("interrupted", 20, ())
    assert "coefficients" not in result.details
