"""Slow is not dead, and a trickle is not waited for without end."""

import asyncio
import ctypes
import threading
from contextlib import contextmanager, suppress

import networkx as nx
import pytest

import proxmesh
from protocol.address import Address, bind
from tests.support import assert_same_bits, write_run
from tests.system.deploy.site import ANYWHERE, Site, assert_ends
from tests.system.faults.jobs import RING_OPTIONS, Wavy, ring, simulation_of, wavy

IMPATIENT = {"loss_timeout": 1, "on_loss": "continue"}
#: An iterate and an answer take 80 kB each.
RUN = {
    "topology": "path:3",
    "problem": {"kind": "quadratic", "dim": 10_000},
    "algorithm": {"name": "prox-gpda", "beta": 2},
    "stop": {"tolerance": 0, "max_rounds": 1},
    "recovery": IMPATIENT,
}


def simulated(bandwidth, rounds=3, **recovery):
    options = {"beta": 3.0, "max_rounds": rounds, "recovery": IMPATIENT | recovery}
    simulation = simulation_of(wavy(3, dim=10_000), nx.path_graph(3), **options)
    simulation.bandwidth |= bandwidth
    return simulation.run(), simulation.world.now


@pytest.mark.parametrize("link", [("2", None), (None, "2"), ("2", "1"), ("1", "2")], ids=str)
def test_a_slow_link_changes_nothing(link):
    result, _ = simulated({link: 2000})
    assert_same_bits(result, simulated({})[0])


def test_a_slow_frame_is_not_asked_for_again():
    _, seconds = simulated({("2", "1"): 2000}, rounds=20)
    assert 21 * 40 < seconds < 23 * 40


def test_an_answer_that_trickles_ends_the_run_within_the_bound():
    result, seconds = simulated({("2", None): 500}, on_loss="fail")
    assert (result.status, result.lost) == ("failed", ("2",))
    assert "under 1,000 bytes a second" in result.message
    assert seconds < 20


def test_an_edge_that_trickles_is_named():
    result, seconds = simulated({("2", "1"): 100})
    assert (result.status, result.lost) == ("failed", ())
    assert "the edge between '1' and '2'" in result.message
    assert seconds < 20


@contextmanager
def throttled(target, bytes_per_second, free_bytes=0):
    """The address of a relay to `target`. Each direction is slow after its first `free_bytes`."""

    async def copy(reader, writer):
        passed = 0
        with suppress(OSError):
            while data := await reader.read(max(bytes_per_second // 10, free_bytes - passed)):
                writer.write(data)
                passed += len(data)
                if passed > free_bytes:
                    await asyncio.sleep(len(data) / bytes_per_second)
        writer.close()

    async def relay(reader, writer):
        with suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection(target.host, target.port)
            await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))
        writer.close()

    async def serve():
        async with await asyncio.start_server(relay, sock=listening):
            await asyncio.to_thread(stop.wait)

    listening, stop = bind(ANYWHERE), threading.Event()
    thread = threading.Thread(target=lambda: asyncio.run(serve()))
    thread.start()
    try:
        yield Address.of(listening)
    finally:
        stop.set()
        thread.join()


def behind_relays(site, control, edge, **relay):
    """Start a run of two agents, with a relay on agent 1's `control` link or on the `edge`."""
    coordinator = site.coordinator()
    target = Address.parse(site.url.removeprefix("ws://"))
    for agent in "01":
        if control and agent == "1":
            site.url = f"ws://{site.enter_context(throttled(target, control, **relay))}"
        own = site.vacant_address()
        seen = site.enter_context(throttled(own, edge, **relay)) if edge else own
        site.agent(agent, f"--listen={own}", f"--advertise={seen}")
    return coordinator


@pytest.mark.slow
@pytest.mark.parametrize(("control", "edge"), [(10_000, None), (None, 12_000)])
def test_real_agents_behind_a_slow_relay(control, edge, tmp_path):
    path = write_run(tmp_path, **RUN | {"topology": "path:2"})
    with Site(tmp_path) as site:
        assert_ends(behind_relays(site, control, edge), 0)
    assert_same_bits(proxmesh.Result.load(site.out), proxmesh.run(path, backend="sim"))


@pytest.mark.slow
def test_a_real_answer_that_trickles(tmp_path):
    write_run(tmp_path, **RUN | {"topology": "path:2", "recovery": {"loss_timeout": 1}})
    with Site(tmp_path) as site:
        coordinator = behind_relays(site, 100, None, free_bytes=20_000)
        assert_ends(coordinator, 5, "lost agent '1'.* under 1,000 bytes a second")


class HoldsTheLock(Wavy):
    calls = 0

    def gradient(self, x):
        self.calls += 1
        if self.calls == 40:
            ctypes.PyDLL(None).sleep(12)  # Unlike CDLL, it keeps the lock during the call.
        return super().gradient(x)


@pytest.mark.slow
def test_a_step_that_holds_the_interpreter_lock_is_no_silence():
    objectives = wavy(3)
    objectives[1] = HoldsTheLock(objectives[1].centre)
    options = RING_OPTIONS | {"recovery": IMPATIENT | {"loss_timeout": 4}}
    result = proxmesh.solve(objectives, nx.cycle_graph(3), backend="processes", **options)
    assert result.seconds > 12
    assert_same_bits(result, ring(count=3))


@pytest.mark.slow
def test_the_watcher_does_not_speak_for_a_frozen_process():
    pause = {"kind": "pause", "target": 1, "at_round": 20, "seconds": 60}
    result = ring("processes", count=3, faults=[pause], recovery={"loss_timeout": 2})
    assert (result.status, result.lost) == ("failed", ("1",))
    assert "the process is frozen or cut off" in result.message
