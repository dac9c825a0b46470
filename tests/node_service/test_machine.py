"""The agent's state machine, fed by hand."""

import logging

import numpy as np
import pytest

from node_service import actions as do
from node_service.machine import AgentConfig, AgentMachine
from protocol import exits
from protocol import messages as say
from protocol.address import Address
from protocol.faults import Kill
from protocol.faults.kinds import Drop
from protocol.frames import FrameReader, FrameWriter
from proxmesh.data.problems import own_source

HERE = Address(host="127.0.0.1", port=1)
FROM_B = FrameWriter("run", 1, "b")
LEASE = say.Lease(first=1, betas=(1.0, 1.0), base=0, step_options={}, judged=0, keep=(0,))


def in_round_one(**config):
    """Agent a, which has sent its first iterate to its one neighbour b."""
    machine = AgentMachine(AgentConfig("a", **config), own_source(None, None), "first")
    problem = {"kind": "quadratic", "dim": 3}
    machine.connected(HERE)
    machine.told(say.Welcome(run="run", problem=problem, index=0, count=2, seed=0, loss_timeout=5))
    machine.told(say.Setup(pooled=None))
    b = say.Neighbour(id="b", index=1, degree=1, address=HERE)
    machine.told(
        say.Start(
            epoch=1, checkpoint=None, method="prox-gpda", index=0, neighbours=(b,), triggers={}
        )
    )
    machine.frame("b", FROM_B.iterate(0, np.zeros(3)))
    assert rounds_sent(machine.told(LEASE)) == [1]
    return machine


def headers(actions):
    sends = [action for action in actions if isinstance(action, do.Send)]
    frames = [FrameReader("run", "a", 100).read(send.data) for send in sends]
    return [("need" if numbers is None else "iterate", round_) for _, round_, numbers in frames]


def rounds_sent(actions):
    return [round_ for kind, round_ in headers(actions) if kind == "iterate"]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"\x00" * 64, "starts with"),
        (FROM_B.iterate(1, np.ones(3))[:-1] + b"\x01", "checksum"),
        (FROM_B.iterate(1, np.ones(2)), "holds 2 numbers, and round 1 takes 3"),
        (FROM_B.iterate(1, np.ones(10**5)), "too many"),
        (FROM_B.iterate(9, np.ones(3)), "only sent round 1"),
        (FrameWriter("other", 1, "b").iterate(1, np.ones(3)), "belongs to run"),
        (FrameWriter("run", 1, "c").iterate(1, np.ones(3)), "names 'c'"),
    ],
    ids=["malformed", "corrupt", "shape", "oversized", "early", "run", "sender"],
)
def test_a_bad_frame_is_refused_with_a_reason_and_leaves_no_trace(data, reason, caplog):
    machine, clean = in_round_one(), in_round_one()
    with caplog.at_level(logging.WARNING):
        assert machine.frame("b", data) == []
    assert reason in caplog.text
    good = FROM_B.iterate(1, np.full(3, 0.5))
    assert machine.frame("b", good) == clean.frame("b", good) != []


def test_duplicates_and_other_epochs_change_nothing():
    machine = in_round_one()
    assert machine.frame("b", FrameWriter("run", 0, "b").iterate(1, np.ones(3))) == []
    assert rounds_sent(machine.frame("b", FROM_B.iterate(1, np.ones(3)))) == [2]
    assert machine.frame("b", FROM_B.iterate(1, np.ones(3))) == []


def test_an_early_frame_waits_for_its_round():
    machine = in_round_one()
    assert machine.frame("b", FROM_B.iterate(2, np.ones(3))) == []
    assert do.Proceed() in machine.frame("b", FROM_B.iterate(1, np.ones(3)))
    (told,) = machine.proceed()
    assert (told.message.last, len(told.message.measures)) == (2, 2)


def test_an_early_frame_of_the_wrong_size_never_reaches_the_step():
    machine = in_round_one()
    machine.frame("b", FROM_B.iterate(2, np.ones(2)))
    machine.frame("b", FROM_B.iterate(1, np.ones(3)))
    assert machine.exchange.waiting() == ("b",)


def test_silence_brings_a_request_and_a_request_brings_one_repeat():
    machine = in_round_one()
    asked = [header for tick in range(5) for header in headers(machine.tick(tick / 2))]
    assert set(asked) == {("need", 1)}
    assert rounds_sent(machine.frame("b", FROM_B.need(1))) == [1]
    assert machine.frame("b", FROM_B.need(1)) == []


def test_faults_need_the_owners_consent():
    kill = say.Fire(number=0, fault=Kill(kind="kill", target="a"))
    drop = say.SetFaults(faults=(Drop(kind="drop", rate=1),))
    for allowed in (False, True):
        machine = in_round_one(allows_faults=allowed)
        machine.told(drop)
        assert (rounds_sent(machine.frame("b", FROM_B.iterate(1, np.ones(3)))) == []) is allowed
        assert (do.InjectFault(kill.fault) in machine.told(kill)) is allowed


def test_it_gives_up_on_a_coordinator_that_stays_away_but_not_for_its_own_stall():
    machine = in_round_one()
    machine.disconnected()

    def exits_at(now):
        return [action.status for action in machine.tick(now) if isinstance(action, do.Exit)]

    assert not exits_at(0)
    assert not exits_at(1000)
    assert [exits_at(1000 + second) for second in range(1, 8)] == [[]] * 6 + [[exits.FAILED]]
