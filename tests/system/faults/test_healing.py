"""Each fault fires, is counted and logged, and costs no bit of the answer."""

from itertools import pairwise

import pytest

from protocol.faults import FAULTS as REGISTRY
from tests.support import assert_same_bits, events
from tests.system.faults.jobs import ring, simulation_of

FAULTS = {
    "drop": {"kind": "drop", "rate": 0.1},
    "duplicate": {"kind": "duplicate", "rate": 0.3},
    "corrupt": {"kind": "corrupt", "rate": 0.1, "agents": [1]},
    "reorder": {"kind": "reorder", "rate": 0.2, "edges": [[1, 0]]},
    "delay": {"kind": "delay", "ms": 1, "jitter_ms": 1},
    "bandwidth": {"kind": "bandwidth", "edges": [[2, 3]], "kilobytes_per_second": 100},
    "slow": {"kind": "slow", "target": 0, "ms": 2},
    "cut": {"kind": "cut", "edges": [[0, 1]], "at_round": 30, "seconds": 0.3},
    "pause": {"kind": "pause", "target": 2, "at_round": 40, "seconds": 0.3},
    "pause coordinator": {"kind": "pause", "target": "coordinator", "at_round": 9, "seconds": 0.3},
    "kill": {"kind": "kill", "target": 3, "at_round": 50, "restart_after": 0.2},
    "wipe": {"kind": "kill", "target": 4, "at_round": 65, "restart_after": 0, "wipe": True},
    "kill coordinator": {
        "kind": "kill",
        "target": "coordinator",
        "at_round": 70,
        "restart_after": 0,
    },
    "wipe coordinator": {
        "kind": "kill",
        "target": "coordinator",
        "at_round": 90,
        "restart_after": 0.2,
        "wipe": True,
    },
}
OFTEN = {"checkpoint_seconds": 0}


@pytest.fixture(scope="module")
def clean():
    return ring()


@pytest.mark.parametrize("name", FAULTS)
def test_one_fault_in_the_simulator(name, clean, tmp_path):
    kind = FAULTS[name]["kind"]
    result = ring(faults=[FAULTS[name]], recovery=OFTEN, out=tmp_path)
    assert_same_bits(result, clean)
    assert list(result.faults) == [kind]
    assert result.restarts == (kind == "kill")
    assert kind in [event["kind"] for event in events(tmp_path)]


@pytest.mark.parametrize("backend", ["sim", "processes"])
@pytest.mark.slow
def test_all_faults_at_once(backend, clean):
    result = ring(backend, faults=list(FAULTS.values()), recovery=OFTEN, processes=1)
    assert_same_bits(result, clean)
    assert result.faults.keys() == {fault["kind"] for fault in FAULTS.values()}
    assert [result.faults[kind] for kind in ("cut", "pause", "kill")] == [1, 2, 4]
    assert result.restarts == 4


def test_every_kind_is_tried():
    assert {fault["kind"] for fault in FAULTS.values()} == REGISTRY.keys()


def test_nothing_fires_unless_asked(clean):
    assert (clean.faults, clean.restarts) == ({}, 0)


def test_the_seed_decides_what_fires():
    counts = [ring(faults=[FAULTS["drop"]], seed=seed).faults["drop"] for seed in (1, 1, 2)]
    assert counts[0] == counts[1] != counts[2]


@pytest.mark.parametrize(("name", "back_to"), [("kill", range(20, 50)), ("wipe", [0])])
def test_a_recovery_goes_back_no_further_than_it_must(name, back_to, tmp_path):
    ring(faults=[FAULTS[name]], recovery=OFTEN, out=tmp_path)
    (recovery,) = [event for event in events(tmp_path) if event["kind"] == "recovery"]
    assert recovery["round"] in back_to


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "kill", "target": 1, "restart_after": 59.9},
        {"kind": "pause", "target": 1, "seconds": 59.9},
        {"kind": "cut", "agents": [1], "seconds": 59.9},
        {"kind": "kill", "target": "coordinator", "restart_after": 59.9},
        {"kind": "pause", "target": "coordinator", "seconds": 600},
    ],
    ids=lambda fault: f"{fault['kind']} {fault.get('target', '')}",
)
def test_an_outage_just_within_the_timeout_heals(fault, clean):
    assert_same_bits(ring(faults=[fault | {"at_round": 20}]), clean)


def test_rounds_in_the_log_fall_only_where_the_run_goes_back(tmp_path):
    ring(faults=list(FAULTS.values()), recovery=OFTEN, out=tmp_path)
    fallen = [b for a, b in pairwise(events(tmp_path)) if b["round"] < a["round"]]
    assert fallen
    for event in fallen:
        assert event["kind"] == "recovery" or event["text"] == "the coordinator has restarted"


@pytest.mark.parametrize("delay_ms", [10, 200])
def test_a_dropped_frame_is_asked_for_after_one_round_trip(delay_ms):
    def virtual_seconds(*faults):
        simulation = simulation_of(faults=[{"kind": "delay", "ms": delay_ms}, *faults])
        simulation.run()
        return simulation.world.now

    assert virtual_seconds(FAULTS["drop"]) < 2 * virtual_seconds()
