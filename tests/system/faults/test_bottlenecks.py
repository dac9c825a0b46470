"""The result names the agent or the edge that sets the pace, and counts time and bytes."""

import networkx as nx
import pytest

import proxmesh
from proxmesh.results.summary import summary
from proxmesh.runtime.sim.world import Socket
from proxpda.errors import InputError
from tests.support import assert_same_bits
from tests.system.faults.jobs import RING_OPTIONS, ring, simulation_of, wavy

EDGE = {"edge": ["1", "2"]}


def slow(target, ms=40):
    return {"kind": "slow", "target": target, "ms": ms}


def far(ms=40, edges=((1, 2),), **more):
    return {"kind": "delay", "ms": ms, "edges": edges, **more}


def thin(kilobytes_per_second=4, edges=((1, 2),)):
    return {"kind": "bandwidth", "kilobytes_per_second": kilobytes_per_second, "edges": edges}


def assert_named(result, part, cause, least=0.7):
    bottleneck = dict(result.details["bottleneck"])
    assert least < bottleneck.pop("share") <= 1
    assert (bottleneck, result.details["bottleneck_cause"]) == (part, cause)


CASES = {
    "slow": ([slow(3)], {"agent": "3"}, "computing"),
    "far": ([far()], EDGE, "latency"),
    "thin": ([thin()], EDGE, "bandwidth"),
    "the slower of two": ([slow(0, 30), slow(3)], {"agent": "3"}, "computing"),
    "slow, with a far link": ([slow(1), far(15)], {"agent": "1"}, "computing"),
    "far, with a slow end": ([slow(1, 15), far()], EDGE, "latency"),
    "far, with a slow agent elsewhere": ([slow(4, 25), far()], EDGE, "latency"),
    "far, with jitter": ([far(10, jitter_ms=60)], EDGE, "latency"),
    "thin, where all are far": ([thin(), far(5, None)], EDGE, "bandwidth"),
    "far, where all are thin": ([thin(40, None), far()], EDGE, "latency"),
}


@pytest.mark.parametrize("name", CASES)
def test_in_the_simulator(name):
    faults, part, cause = CASES[name]
    assert_named(ring(count=6, faults=faults, max_rounds=40), part, cause)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slow", "far", "thin"])
def test_on_sockets(name):
    faults, part, cause = CASES[name]
    result = ring("processes", faults=faults, max_rounds=60)
    assert_named(result, part, cause, least=0.5)
    assert_same_bits(result, ring(max_rounds=60))
    assert result.seconds > 60 * 0.03


@pytest.mark.parametrize("graph", [nx.path_graph(2), nx.path_graph(20), nx.complete_graph(4)])
def test_waits_are_followed_to_their_source(graph):
    result = ring(graph=graph, faults=[far(edges=[(0, 1)])], max_rounds=30)
    assert_named(result, {"edge": ["0", "1"]}, "latency")


@pytest.mark.parametrize(
    "faults",
    [
        [],
        [far(20, None)],
        [far(5, None, jitter_ms=20)],
        [thin(edges=None)],
        [slow(agent) for agent in range(5)],
        [slow(1, 10), far(50, None)],
        [{"kind": "cut", "edges": [[1, 2]], "at_round": 25, "seconds": 5}],
        [{"kind": "pause", "target": 1, "at_round": 25, "seconds": 5}],
    ],
    ids=["calm", "far", "jitter", "thin", "slow", "slight", "one cut", "one pause"],
)
def test_nothing_is_named_on_an_even_network(faults):
    details = ring(faults=faults, max_rounds=60).details
    assert (details["bottleneck"], details["bottleneck_cause"]) == (None, None)


def test_a_lone_link_is_not_blamed_for_what_a_busy_machine_adds():
    result = ring(graph=nx.path_graph(2), faults=[far(5, None)], max_rounds=60)
    assert result.details["bottleneck"] is None


def test_a_link_that_is_thin_in_one_direction():
    simulation = simulation_of(max_rounds=40)
    simulation.bandwidth["2", "1"] = 2000
    assert_named(simulation.run(), EDGE, "bandwidth", least=0.4)


def test_each_agent_accounts_for_its_time():
    result = ring(graph=nx.path_graph(3), faults=[slow(0)], max_rounds=50)
    timing = result.details["timing"]
    assert timing["0"]["computing"] >= 50 * 0.04
    assert timing["0"]["waiting"]["1"] < 0.1
    assert timing["2"]["waiting"]["1"] == pytest.approx(50 * 0.04, rel=0.1)
    assert "bottleneck: agent '0' is slow" in summary(result)


def test_a_slow_step_is_no_silence():
    result = ring(faults=[slow(1, 20_000)], max_rounds=3, recovery={"loss_timeout": 1})
    assert_same_bits(result, ring(max_rounds=3))


def test_the_coordinator_cannot_be_slow():
    with pytest.raises(InputError, match="the coordinator takes no steps"):
        ring(faults=[slow("coordinator")])


def test_bytes_sent_are_those_that_went_between_agents(monkeypatch):
    sizes, send = [], Socket.send

    def counting(socket, data):
        if data.startswith((b"PXMF", b"PXMP")):
            sizes.append(len(data))
        send(socket, data)

    monkeypatch.setattr(Socket, "send", counting)
    details = ring(faults=[far(), {"kind": "duplicate", "rate": 0.5}]).details
    by_link = [n for own in details["timing"].values() for n in own["bytes_sent"].values()]
    assert details["bytes_sent"] == sum(sizes) == sum(by_link)


def test_bytes_sent_go_on_over_a_resume(tmp_path):
    def sent(rounds, **options):
        options = RING_OPTIONS | options | {"max_rounds": rounds}
        result = proxmesh.solve(wavy(3), nx.path_graph(3), backend="sim", **options)
        return result.details["bytes_sent"]

    sent(50, out=tmp_path)
    assert sent(100, out=tmp_path, resume=True) == pytest.approx(sent(100), rel=0.05)
