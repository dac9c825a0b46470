"""One websocket, driven by callbacks.

This wraps the sans-I/O layer of `websockets`, not its asyncio client and server: a frame then
reaches the state machine in the callback that read it, with no queue and no task switch.
"""

import asyncio
import math
import socket
import typing
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, cast

from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import Protocol, State

from protocol.codec import Bytes
from protocol.fast_path import Unwrapper, Wrapper
from protocol.limits import (
    HANDSHAKE_BYTES_MAX,
    HEARTBEAT_SECONDS,
    SILENT_HEARTBEATS_MAX,
    silence_after,
)
from protocol.throttle import Throttle

_OPEN = State.OPEN
_CLOSE_SECONDS_MAX = 1.0
_OPENING_READ_BYTES = 1024
#: uvloop writes one buffer at once, and several with one more turn of its loop. Up to this size,
#: joining them costs less.
_JOINED_BYTES_MAX = 2**15
#: Neighbours are at most two frames apart, so more than this means a reader that has stalled.
_BACKLOG_MESSAGES_MAX = 6
_BACKLOG_BYTES_MIN = 2**20


class Link(asyncio.BufferedProtocol):
    """Binary messages in both directions, once `start` has been called."""

    def __init__(self, websocket: Protocol, on_connect: Callable[["Link"], None] | None = None):
        self.websocket = websocket
        self._loop = asyncio.get_running_loop()
        #: The other side's HTTP request or response; None if it never sent a valid one.
        self.opening: asyncio.Future[Request | Response | None] = self._loop.create_future()
        #: Why the link closed.
        self.closed: asyncio.Future[str] = self._loop.create_future()
        self.bytes_read = 0
        self._bytes_reported = self._bytes_max = 0
        self._on_connect = on_connect
        self._on_message: Callable[[Bytes], None] | None = None
        self._wrap = Wrapper(websocket.side).wrap
        self._unwrapper: Unwrapper | None = None
        self._opening_room = bytearray(_OPENING_READ_BYTES)
        #: What has come behind the HTTP opening before `start`, and the count of all before it.
        self._early, self._early_bytes = bytearray(), 0
        self._fragments = bytearray()
        self._backlog_max = _BACKLOG_BYTES_MIN
        self._wrote = False
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.use(cast(asyncio.Transport, transport))
        with suppress(OSError):  # The other side may be gone already.
            self.info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._on_connect is not None:
            self._on_connect(self)

    def use(self, transport: asyncio.Transport) -> None:
        """Write to this transport from now on, as after `start_tls`."""
        self.transport = transport
        self._out: asyncio.Transport | Throttle = transport

    def info(self, name: str) -> Any:
        return self.transport.get_extra_info(name)

    def start(
        self, on_message: Callable[[Bytes], None], bytes_max: int, *, patient: bool = False
    ) -> None:
        """Deliver messages from now on. Unless `patient`, silence closes the link."""
        self._on_message = on_message
        self._bytes_max = bytes_max
        self._unwrapper = Unwrapper(
            self.websocket, bytes_max, on_message, self._parse, self._refuse_oversized
        )
        self._backlog_max += _BACKLOG_MESSAGES_MAX * bytes_max
        if not self.closed.done():
            self._timer = self._loop.call_later(HEARTBEAT_SECONDS, self._beat, patient, 0, 0, 0)
            self.transport.resume_reading()
        early, self._early = self._early, bytearray()
        self._unwrapper.feed(early)

    def send(self, data: bytes) -> None:
        """Queue a message; one for a closed link is lost, as it might be on the way."""
        out = self._out
        if self.websocket.state is not _OPEN or self.transport.is_closing():
            return
        if out.get_write_buffer_size() > self._backlog_max:
            self.abort("the other end stopped reading")
            return
        head, body = self._wrap(data)
        if len(body) < _JOINED_BYTES_MAX:
            out.write(head + body)
        else:
            out.writelines((head, body))
        self._wrote = True

    def limit(self, bytes_per_second: float | None) -> None:
        """Send no faster than this; None lifts the limit."""
        if isinstance(self._out, Throttle):
            self._out.bytes_per_second = bytes_per_second or math.inf
        elif bytes_per_second:
            self._out = Throttle(self.transport, bytes_per_second)

    @property
    def backlogged(self) -> bool:
        if self.closed.done():
            return False
        throttled = isinstance(self._out, Throttle) and self._out.backlogged
        return throttled or self.transport.get_write_buffer_size() > 0

    def arriving(self) -> int | None:
        """The bytes read since the last call; None unless a message is partly here."""
        fresh, self._bytes_reported = self.bytes_read - self._bytes_reported, self.bytes_read
        return fresh if self._fragments or (self._unwrapper and self._unwrapper.buffered) else None

    def flush(self) -> None:
        """Write what the websocket layer has to say, and close once it is done."""
        for data in self.websocket.data_to_send():
            if not data:
                self.close()
            elif not self.transport.is_closing():
                self._out.write(data)

    def close(self) -> None:
        """Close after what is queued, but never wait long for a stalled reader."""
        if self.closed.done():
            return
        self._loop.call_later(_CLOSE_SECONDS_MAX, self.abort, "closed")
        if self.websocket.state is _OPEN:
            self.websocket.send_close(1000)
            self.flush()
        else:
            self.transport.close()

    def abort(self, reason: str) -> None:
        if not self.closed.done():
            self._end(reason)
            self.transport.abort()

    def get_buffer(self, sizehint: int) -> bytearray | memoryview:
        return self._opening_room if self._unwrapper is None else self._unwrapper.room

    def buffer_updated(self, nbytes: int) -> None:
        self.bytes_read += nbytes
        if self._unwrapper is None:
            self._read_opening(self._opening_room[:nbytes])
        else:
            self._unwrapper.unwrap(nbytes)

    def _parse(self, data: Bytes) -> None:
        websocket = self.websocket
        websocket.receive_data(data)
        for frame in cast(list[Frame], websocket.events_received()):
            self._deliver(frame)
        if self.transport.get_write_buffer_size() > self._backlog_max:
            self.abort("the other end stopped reading")
        self.flush()

    def _refuse_oversized(self, size: int) -> None:
        reason = f"a message of {size:,} bytes exceeds limit of {self._bytes_max:,} bytes"
        if self.websocket.state is _OPEN:
            self.websocket.send_close(CloseCode.MESSAGE_TOO_BIG, reason)
            self.flush()
        self.abort(reason)

    def connection_lost(self, exc: Exception | None) -> None:
        self._end(str(self.websocket.parser_exc or exc or "") or "the other end closed the link")

    def _read_opening(self, data: Bytes) -> None:
        early = self._early
        early += data
        # Line by line, so that the library is never left inside a frame.
        while early and not self.opening.done() and self.websocket.handshake_exc is None:
            line = early[: early.find(b"\n") + 1 or len(early)]
            del early[: len(line)]
            self.websocket.receive_data(line)
            for event in self.websocket.events_received():
                self.opening.set_result(cast(Request | Response, event))
        self._early_bytes += len(data)
        too_long = self._early_bytes > HANDSHAKE_BYTES_MAX
        if not self.opening.done():
            if too_long or self.websocket.handshake_exc is not None:
                self.abort("the other end does not speak this protocol")
        elif too_long:
            self.transport.pause_reading()

    def _deliver(self, frame: Frame) -> None:
        assert self._on_message is not None
        if frame.opcode is Opcode.TEXT:
            self.abort("it sent a text message, and the protocol is binary")
        elif frame.opcode in (Opcode.BINARY, Opcode.CONT) and not self.closed.done():
            self._fragments += frame.data
            if len(self._fragments) > self._bytes_max:
                self._refuse_oversized(len(self._fragments))
            elif frame.fin:
                message, self._fragments = self._fragments, bytearray()
                self._on_message(message)

    def _beat(self, patient: bool, read: int, whole: int, silent: float) -> None:
        """At the last beat, `read` bytes had come, `whole` of them in whole frames."""
        assert self._unwrapper is not None
        fresh, now_whole = self.bytes_read - read, self.bytes_read - self._unwrapper.buffered
        # Silence is counted in beats, not seconds, so our own stall is not blamed on the peer.
        silent = silence_after(silent + 1, fresh) if now_whole == whole else 0
        if silent >= SILENT_HEARTBEATS_MAX and not patient:
            what = "next to nothing" if self._unwrapper.buffered else "nothing"
            self.abort(f"{what} came for {silent * HEARTBEAT_SECONDS:.0f} s")
            return
        is_idle = not (self._wrote or self._out.get_write_buffer_size())
        if is_idle and self.websocket.state is _OPEN:
            # A pong needs no answer, which could be stuck behind a large frame.
            self.websocket.send_pong(b"")
            self.flush()
        self._wrote = False
        self._timer = self._loop.call_later(
            HEARTBEAT_SECONDS, self._beat, patient, self.bytes_read, now_whole, silent
        )

    def _end(self, reason: str) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if not self.opening.done():
            self.opening.set_result(None)
        if not self.closed.done():
            self.closed.set_result(reason)

    async def wait_closed(self) -> str:
        """The reason; cancelling the wait leaves the link as it is."""
        return await asyncio.shield(self.closed)


class Receiver(typing.Protocol):
    """A link, or the simulator's stand-in for one."""

    def arriving(self) -> int | None: ...


def arriving_on(links: Iterable[tuple[str, Receiver]]) -> dict[str, int]:
    """For each name whose link holds part of a message, the bytes read since the last call."""
    return {name: count for name, link in links if (count := link.arriving()) is not None}
