"""Carries rounds from a coordinator's process to the `Observer` in its launcher's, and back.

Datagrams stay whole, so a coordinator that is killed leaves no half message for the next one.
"""

import asyncio
import logging
import socket
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import numpy as np

from coordinator.actions import Judged
from coordinator.history import WIDTH
from coordinator.host import CoordinatorHost
from proxmesh.runtime.observer import Observer

log = logging.getLogger(__name__)

#: The last round of a request, which its rows follow; and of an answer, with whether to stop.
_REQUEST, _ANSWER = struct.Struct("q"), struct.Struct("q?")
#: macOS allows 2,048 bytes in a datagram.
_DATAGRAM_BYTES = 2_048
_ROWS_MAX = (_DATAGRAM_BYTES - _REQUEST.size) // (8 * WIDTH)


def open_pair() -> tuple[socket.socket, socket.socket]:
    return socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)


def answer_request(link: socket.socket, observer: Observer) -> None:
    """The launcher's end, once it is readable."""
    request = link.recv(_DATAGRAM_BYTES)
    (round_,) = _REQUEST.unpack_from(request)
    rows = np.frombuffer(request, offset=_REQUEST.size).reshape(-1, WIDTH)
    link.send(_ANSWER.pack(round_, observer.observe(round_, rows)))


@asynccontextmanager
async def forwarding(
    host: CoordinatorHost, descriptor: int | None, stopped: asyncio.Event
) -> AsyncIterator[None]:
    """The coordinator's end. It is left once the observer has seen every round."""
    if descriptor is None:
        yield
        return
    link = socket.socket(fileno=descriptor)
    link.setblocking(False)
    # Bounded by the machine, which judges no lease until the one before has been answered.
    queue: asyncio.Queue[Judged] = asyncio.Queue()
    host.observe(queue.put_nowait)

    async def forward() -> None:
        while True:
            judged = await queue.get()
            host.release(judged.round, stop=await _ask(link, judged))
            queue.task_done()

    def stop_if_broken(task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            log.error("the progress of the run cannot be passed on: %r", task.exception())
            host.perform(host.machine.interrupt(host.now()))

    task = asyncio.create_task(forward())
    task.add_done_callback(stop_if_broken)
    try:
        yield
        # A launcher that interrupts the run answers no more.
        ends = [asyncio.create_task(end) for end in (queue.join(), stopped.wait())]
        await asyncio.wait([task, *ends], return_when=asyncio.FIRST_COMPLETED)
    finally:
        task.cancel()


async def _ask(link: socket.socket, judged: Judged) -> bool:
    loop, stop = asyncio.get_running_loop(), False
    for first in range(0, len(judged.rows) or 1, _ROWS_MAX):
        rows = judged.rows[first : first + _ROWS_MAX]
        round_ = judged.round - len(judged.rows) + first + len(rows)
        await loop.sock_sendall(link, _REQUEST.pack(round_) + rows.tobytes())
        answered = None
        while answered != round_:  # Any other was meant for a coordinator that has crashed.
            answered, stop = _ANSWER.unpack(await loop.sock_recv(link, _ANSWER.size))
    return stop
