"""A link against the stock websockets client, and against a reader that has stalled."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed
from websockets.protocol import Side
from websockets.server import ServerProtocol

from protocol.fast_path import Wrapper
from protocol.link import Link

BYTES_MAX = 2**20


@asynccontextmanager
async def linked(**client_options):
    """Our end, the messages that it got, and the other end."""
    accepted, received = asyncio.Queue(), asyncio.Queue()
    server = await asyncio.get_running_loop().create_server(
        lambda: Link(ServerProtocol(max_size=None), accepted.put_nowait), "127.0.0.1", 0
    )
    port = server.sockets[0].getsockname()[1]
    dialling = asyncio.ensure_future(
        connect(f"ws://127.0.0.1:{port}", proxy=None, max_size=None, **client_options)
    )
    link = await accepted.get()
    link.websocket.send_response(link.websocket.accept(await link.opening))
    link.flush()
    link.start(received.put_nowait, BYTES_MAX)
    client = await dialling
    try:
        yield link, received, client
    finally:
        link.abort("done")
        client.transport.abort()
        server.close()


async def test_it_speaks_ordinary_websocket():
    async with linked() as (link, received, client):
        await client.send(b"whole")
        await client.send([b"in ", b"three ", b"parts"])
        await (await client.ping())
        link.send(b"back")
        assert [await received.get(), await received.get()] == [b"whole", b"in three parts"]
        assert await client.recv() == b"back"


@pytest.mark.parametrize("parts", [1, 2])
async def test_an_oversized_message_closes_the_link_unread(parts):
    async with linked() as (link, received, client):
        with pytest.raises(ConnectionClosed):  # noqa: PT012
            await client.send([bytes(BYTES_MAX // parts + 1)] * parts)
            await client.recv()
        assert "exceeds limit" in await link.wait_closed()
        assert received.empty()


async def test_text_is_refused():
    async with linked() as (link, received, client):
        await client.send("hello")
        assert "text" in await link.wait_closed()
        assert received.empty()


async def test_a_stalled_reader_cannot_fill_our_memory():
    async with linked() as (link, _, client):
        client.transport.pause_reading()
        for _ in range(100):
            link.send(bytes(BYTES_MAX))
        assert await link.wait_closed() == "the other end stopped reading"


async def test_closing_does_not_wait_for_a_stalled_reader():
    async with linked() as (link, _, client):
        client.transport.pause_reading()
        while not link.backlogged:
            link.send(bytes(BYTES_MAX))
        link.close()
        assert await link.wait_closed() == "closed"


async def test_silence_closes_a_link(monkeypatch):
    monkeypatch.setattr("protocol.link.HEARTBEAT_SECONDS", 0.01)
    async with linked(ping_interval=None) as (link, _, _):
        assert "nothing came" in await link.wait_closed()


@pytest.mark.parametrize(("bytes_a_beat", "arrives"), [(4000, True), (1, False)])
async def test_a_slow_message_keeps_a_link_open_and_a_trickle_does_not(
    bytes_a_beat, arrives, monkeypatch
):
    monkeypatch.setattr("protocol.link.HEARTBEAT_SECONDS", 0.02)
    async with linked(ping_interval=None) as (link, received, client):
        frame = b"".join(Wrapper(Side.CLIENT).wrap(bytes(100_000)))
        while frame and not link.closed.done():
            client.transport.write(frame[:bytes_a_beat])
            frame = frame[bytes_a_beat:]
            await asyncio.sleep(0.02)
        if arrives:
            assert len(await received.get()) == 100_000
        else:
            assert "next to nothing came" in await link.wait_closed()
