"""What the buttons do, and when they are declined."""

import json

import pytest

from coordinator.machine import Phase
from proxmesh.web.dashboard.controls import Controls, Declined
from tests.proxmesh.web.dashboard.stage import Stage
from tests.support import assert_same_bits

LINK = {"agent": "1", "neighbour": "0"}


def buttons(stage, allow_faults=True):
    perform = stage.simulation.coordinator.perform
    controls = Controls(stage.machine, perform, allow_faults=allow_faults)
    return lambda **command: controls.obey(json.dumps(command))


@pytest.mark.parametrize("loss_timeout", [60, 0.5])
@pytest.mark.parametrize(
    "command",
    [{"do": "kill", "agent": "2"}, {"do": "pause", "agent": "2"}]
    + [{"do": do, **LINK} for do in ("cut", "delay")],
    ids=lambda command: command["do"],
)
def test_a_button_fires_its_fault_and_changes_no_bit(command, loss_timeout, tmp_path):
    stop = {"tolerance": 0, "max_rounds": 60}
    stage = Stage(tmp_path / "struck", stop=stop, recovery={"loss_timeout": loss_timeout}).reach(20)
    buttons(stage)(**command)
    result = stage.simulation.run()
    assert result.faults.keys() == {command["do"]}
    assert_same_bits(result, Stage(tmp_path / "clean", stop=stop).simulation.run())


def test_a_delay_can_be_lifted_from_either_end(tmp_path):
    stage = Stage(tmp_path).reach(20)
    press = buttons(stage)
    press(do="delay", **LINK)
    stage.reach(40)
    press(do="undelay", agent="0", neighbour="1")
    # Two frames a round cross the link.
    assert 30 <= stage.simulation.run().faults["delay"] <= 50


def test_the_pace_can_be_changed_within_bounds(tmp_path):
    stage = Stage(tmp_path, clock={"pace": 0.05, "lease": 10}).reach(50)
    world, press = stage.simulation.world, buttons(stage, allow_faults=False)
    assert world.now == pytest.approx(2, abs=0.5)
    press(do="pace", seconds=1e9)
    assert stage.machine.pace == 0.2
    press(do="pace", seconds=0)
    stage.reach(150)
    assert world.now < 3.5


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ({"do": "kill", "agent": "9"}, "not in the run"),
        ({"do": "kill", "agent": "coordinator"}, "not in the run"),
        ({"do": "cut", "agent": "0", "neighbour": "2"}, "no link"),
        ({"do": "cut", "agent": "0", "neighbour": "0"}, "no link"),
        ({"do": "kill", "agent": "0", "wipe": True}, "does not know"),
        ({"do": "pace", "seconds": -1}, "does not know"),
        ({"do": "pace", "seconds": float("nan")}, "does not know"),
        ({}, "does not know"),
    ],
)
def test_bad_commands_are_declined(command, said, tmp_path):
    stage = Stage(tmp_path).reach(10)
    with pytest.raises(Declined, match=said):
        buttons(stage)(**command)
    assert not stage.status.faults


def test_a_run_takes_no_fault_or_pace_unless_it_asked(tmp_path):
    press = buttons(Stage(tmp_path).reach(10), allow_faults=False)
    for command in ({"do": "kill", "agent": "0"}, {"do": "pace", "seconds": 0.1}):
        with pytest.raises(Declined, match="--allow-faults"):
            press(**command)


@pytest.mark.parametrize(
    ("config", "said"), [({"allows_faults": False}, "without"), ({"alone": False}, "no process")]
)
def test_an_agents_own_terms_hold(config, said, tmp_path):
    stage = Stage(tmp_path).reach(10)
    record = stage.machine.roster.records["0"]
    record.hello = record.hello.model_copy(update=config)
    with pytest.raises(Declined, match=said):
        buttons(stage)(do="kill", agent="0")


def test_faults_wait_for_the_rounds(tmp_path):
    stage = Stage(tmp_path)
    assert stage.machine.phase is Phase.GATHERING
    with pytest.raises(Declined, match="while rounds are running"):
        buttons(stage)(do="kill", agent="0")
