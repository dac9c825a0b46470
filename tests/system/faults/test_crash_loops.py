"""A party that dies at the same place in each incarnation."""

import os
import signal

import networkx as nx
import pytest

import proxmesh
from coordinator.actions import Tell
from protocol.messages import Lease, Setup
from proxmesh.api import job_for
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.simulation import Simulation
from tests.support import assert_same_bits
from tests.system.faults.jobs import Wavy, ring, simulation_of, wavy
from tests.system.faults.test_loss import TO_THE_END, assert_stationary_for_the_survivors, kill

NO_CHECKPOINTS = {"checkpoint_seconds": 1e6}


def crashing(victim, when, out=None, **options):
    """Run a ring of 5 whose `victim` crashes at each message for which `when` holds."""
    simulation = simulation_of(out=out, **options)

    def strike(action):
        if isinstance(action, Tell) and when(action):
            simulation.crash(victim, 0.05)

    simulation.on_action = strike
    return simulation.run()


def at_round(round_, victim=None):
    """A lease is granted one or two leases before it is run."""
    return lambda tell: (
        isinstance(tell.message, Lease)
        and tell.message.first > round_
        and victim in (None, *tell.to)
    )


def test_an_agent_that_never_gets_past_a_round_ends_the_run(tmp_path):
    failed = crashing("2", at_round(50), tmp_path)
    assert (failed.status, failed.exit_status, failed.lost) == ("failed", 5, ("2",))
    assert "agent '2' after round 40: it failed 5 times" in failed.message
    assert "its process was killed" in failed.message
    assert_same_bits(ring(out=tmp_path, resume=True), ring())


def test_under_continue_it_is_given_up():
    result = crashing("2", at_round(20, "2"), recovery={"on_loss": "continue"}, **TO_THE_END)
    assert result.lost == ("2",)
    assert_stationary_for_the_survivors(result, 5)


def test_an_agent_that_dies_while_it_builds_its_objective():
    failed = crashing("2", lambda tell: isinstance(tell.message, Setup) and "2" in tell.to)
    assert (failed.status, failed.lost) == ("failed", ("2",))


def test_a_newcomer_that_dies_while_it_builds_its_objective():
    changes = [{"at_round": 20, "join": 4, "links": [0]}]
    job = job_for(wavy(5), nx.cycle_graph(4), {"changes": changes})
    simulation = Simulation(job, Recorder(job, None))
    simulation.on_action = lambda action: (
        isinstance(action, Tell)
        and isinstance(action.message, Setup)
        and action.to == ("4",)
        and simulation.crash("4", 0.05)
    )
    failed = simulation.run()
    assert (failed.status, failed.exit_status) == ("failed", 5)
    assert (
        "'4' failed 5 times to get ready; the last time, its process was killed" in failed.message
    )


def test_a_coordinator_that_never_gets_past_a_round(tmp_path):
    options = {"recovery": {"checkpoint_seconds": 0}}
    failed = crashing(None, at_round(50), tmp_path, **options)
    assert failed.status == "failed"
    assert "the coordinator crashed 5 times" in failed.message
    faults = [kill("coordinator", 0, restart_after=0)]
    assert_same_bits(ring(out=tmp_path, resume=True, faults=faults), ring())


@pytest.mark.parametrize("target", [2, "coordinator"])
def test_injected_kills_are_no_crash_loop(target):
    faults = [kill(target, 25, restart_after=0)] * 8
    result = ring(faults=faults, recovery=NO_CHECKPOINTS)
    assert result.restarts == 8
    assert_same_bits(result, ring())


def test_a_download_that_trickles_is_tried_five_times():
    simulation = simulation_of()
    simulation.bandwidth[None, "2"] = 10
    failed = simulation.run()
    assert (failed.status, failed.lost) == ("failed", ("2",))
    assert "its link to the coordinator broke" in failed.message


class Dies(Wavy):
    """Its process dies at its 60th gradient."""

    calls = 0

    def gradient(self, x):
        self.calls += 1
        if self.calls == 60:
            os.kill(os.getpid(), signal.SIGKILL)
        return super().gradient(x)


def with_a_dying_agent(**options):
    objectives = wavy(3)
    objectives[1] = Dies(objectives[1].centre)
    options |= {"method": "prox-gpda", "tolerance": 0, "backend": "processes"}
    return proxmesh.solve(objectives, nx.cycle_graph(3), **options)


@pytest.mark.slow
def test_a_real_process_is_named_with_its_signal():
    failed = with_a_dying_agent(recovery=NO_CHECKPOINTS)
    assert (failed.status, failed.lost) == ("failed", ("1",))
    assert "its process was killed by SIGKILL" in failed.message


@pytest.mark.slow
def test_a_real_process_that_gets_further_in_each_incarnation_is_never_given_up():
    options = {"max_rounds": 640, "lease": 5, "clock": {"pace": 0.003}}
    result = with_a_dying_agent(recovery={"checkpoint_seconds": 0}, **options)
    assert result.restarts > 10
    assert_same_bits(result, ring(count=3, max_rounds=640, lease=5))
