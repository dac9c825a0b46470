"""What viewers are sent, and what that may cost the run."""

import asyncio
import itertools
import json
import socket
from contextlib import AsyncExitStack
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus

from proxmesh.web.dashboard import feed, server
from proxmesh.web.dashboard.controls import Controls
from proxmesh.web.pages.thinning import curves, telling_rows
from tests.proxmesh.web.dashboard.stage import Stage, eventually, get, heard, viewer


def feed_of(stage):
    controls = Controls(stage.machine, stage.simulation.coordinator.perform, allow_faults=True)
    own = stage.recorder
    return feed.Feed(
        stage.machine, own.job.topology, own.timeline, controls, lambda: own.has_report
    )


async def test_a_viewer_follows_a_run_to_its_end(tmp_path):
    stage = Stage(tmp_path)
    async with stage.dashboard() as link:
        socket = await viewer(link)
        assert (await heard(socket, "greeting"))["topology"]["agents"] == list("0123")
        assert (await heard(socket, "update"))["agents"]["state"] == ["absent"] * 4
        stage.reach(20)
        await socket.send(json.dumps({"do": "cut", "agent": "0", "neighbour": "2"}))
        assert "no link" in (await heard(socket, "declined"))["reason"]
        await socket.send(json.dumps({"do": "kill", "agent": "3"}))
        await eventually(lambda: stage.status.faults)
        stage.wait(1)
        update = await heard(socket, "update", lambda update: update["phase"] == "gathering")
        assert update["agents"]["state"] == ["ready", "ready", "ready", "down"]
        edges = stage.recorder.job.topology.edges
        assert {edges[int(at)] for at in update["links"]} == {(0, 3), (2, 3)}
        result = stage.simulation.run()
    last = await heard(socket, "update", lambda update: update["status"])
    await socket.close()
    assert last["curves"]["gap"] == [list(range(1, 201)), result.history["gap"].tolist()]
    assert {"kill", "recovery", "end"} <= {event["kind"] for event in last["events"]}


async def test_a_quiet_run_still_speaks(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "QUIET_SECONDS", 0.01)
    async with Stage(tmp_path).dashboard() as link, viewer(link) as socket:
        assert await heard(socket, "quiet")


def test_an_update_does_not_grow_with_the_rounds(tmp_path):
    stage = Stage(tmp_path).reach(10)
    for rounds in (100_000, 500_000):
        update = feed_of(stage.pretend(rounds)).update()
        assert len(update) < 64_000
        assert json.loads(update)["curves"]["gap"][0][-1] == rounds


def test_updates_take_a_fiftieth_of_the_time_however_many_ask(tmp_path, monkeypatch):
    """On a made-up clock, by which each update costs 0.1 s."""
    now, spent = 0.0, itertools.count(step=0.1)
    clock = SimpleNamespace(monotonic=lambda: now, thread_time=spent.__next__)
    monkeypatch.setattr(feed, "time", clock)
    updates = feed_of(Stage(tmp_path).reach(10))
    for tick in range(9900):
        now = tick / 100
        updates.update()
    made = round(next(spent) / 0.2)
    assert made * 0.1 / 100 == pytest.approx(0.02)


async def test_nothing_is_made_while_nobody_watches(tmp_path, monkeypatch):
    made = []
    monkeypatch.setattr(feed.Feed, "_describe", lambda self: made.append(1) or {"type": "update"})
    async with Stage(tmp_path).dashboard() as link:
        await get(link)
        await asyncio.sleep(2 * feed.UPDATE_SECONDS)
        assert not made
        async with viewer(link) as socket:
            await heard(socket, "update")
        assert made


async def test_a_stalled_viewer_is_dropped_and_holds_nobody_up(tmp_path, monkeypatch):
    numbers, filling = itertools.count(), "x" * 500_000

    def update(self):
        return json.dumps({"type": "update", "n": next(numbers), "filling": filling})

    monkeypatch.setattr(feed.Feed, "update", update)
    monkeypatch.setattr(server, "UPDATE_SECONDS", 0.02)
    monkeypatch.setattr(server, "STALL_SECONDS", 2.0)
    sending, backlogs, send = set(), [], server._send

    async def watched_send(connection, message):
        sending.add(connection)
        backlogs.append(connection.transport.get_write_buffer_size())
        await send(connection, message)

    monkeypatch.setattr(server, "_send", watched_send)
    async with Stage(tmp_path).dashboard() as link:
        stalled = await viewer(link)
        stalled.transport.pause_reading()
        await eventually(lambda: sending)
        (stuck,) = sending
        await eventually(lambda: stuck.paused or stuck.transport.is_closing())
        async with viewer(link) as other:
            assert await heard(other, "update") != await heard(other, "update")
        await eventually(stuck.transport.is_closing)
        stalled.transport.abort()
    assert max(backlogs) < len(filling)


async def test_viewers_and_idle_connections_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "VIEWERS_MAX", 2)
    monkeypatch.setattr(server, "STRANGERS_MAX", 4)
    async with Stage(tmp_path).dashboard() as link, AsyncExitStack() as stack:
        address = "127.0.0.1", urlsplit(link).port
        idle = [stack.enter_context(socket.create_connection(address)) for _ in range(6)]
        for _ in range(2):
            await heard(await stack.enter_async_context(viewer(link)), "update")
        with pytest.raises(InvalidStatus, match="503"):
            await viewer(link)
        assert idle[0].recv(1, socket.MSG_DONTWAIT) == b""


@pytest.mark.parametrize("count", [601, 5000, 100_000])
def test_thinning_keeps_the_ends_and_a_spike(count):
    values = np.random.default_rng(0).normal(size=count)
    values[[count // 3, count // 2]] = 50, -50
    rows = telling_rows(values, 600)
    assert len(rows) <= 600
    assert {0, count // 3, count // 2, count - 1} <= set(rows)


def test_curves_leave_out_what_json_cannot_hold():
    history = {"round": np.arange(1.0, 5), "gap": np.array([1, np.inf, np.nan, 4])}
    assert curves(history, 600)["gap"] == [[1, 4], [1, 4]]


def test_the_report_is_offered_only_once_it_is_written(tmp_path):
    stage = Stage(tmp_path)
    (tmp_path / "report.html").write_text("from before a resume")
    stage.until(lambda: stage.machine.conclusion)
    ended = json.loads(feed_of(stage).update())
    assert ended["status"]
    assert not ended["has_report"]
    stage.recorder.conclude(stage.machine.conclusion)
    assert json.loads(feed_of(stage).update())["has_report"]
