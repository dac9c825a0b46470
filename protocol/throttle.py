"""Holds a link to a number of bytes a second, for the `bandwidth` fault."""

import asyncio
from collections import deque
from collections.abc import Iterable

#: More than these are a backlog. Our own request and its probe must not be one: where both ends
#: ask at once, neither would ever answer.
QUEUED_MESSAGES_MAX = 2
#: A long message leaves in pieces of this duration, so the reader sees that it is under way.
_PIECE_SECONDS = 0.05
#: Timers are no finer than this.
_TIMER_SECONDS = 0.0005


class Throttle:
    """Stands before a transport, and writes each piece when a thin link would have carried it."""

    def __init__(self, transport: asyncio.Transport, bytes_per_second: float) -> None:
        self.bytes_per_second = bytes_per_second
        self._transport = transport
        self._loop = asyncio.get_running_loop()
        #: Each message, or what is left of it, and when it was written.
        self._queue: deque[tuple[memoryview, float]] = deque()
        self._queued_bytes = 0
        #: When the link had carried the last piece.
        self._free_at = 0.0

    @property
    def backlogged(self) -> bool:
        return len(self._queue) > QUEUED_MESSAGES_MAX

    def get_write_buffer_size(self) -> int:
        return self._queued_bytes + self._transport.get_write_buffer_size()

    def writelines(self, parts: Iterable[bytes]) -> None:
        self.write(b"".join(parts))

    def write(self, message: bytes) -> None:
        self._queue.append((memoryview(message), self._loop.time()))
        self._queued_bytes += len(message)
        if len(self._queue) == 1:
            self._write_due()

    def _write_due(self) -> None:
        while self._queue and not self._transport.is_closing():
            message, written_at = self._queue[0]
            size = max(1, int(min(len(message), _PIECE_SECONDS * self.bytes_per_second)))
            due = max(self._free_at, written_at) + size / self.bytes_per_second
            if (seconds := due - self._loop.time()) > _TIMER_SECONDS:
                self._loop.call_later(seconds, self._write_due)
                return
            self._transport.write(message[:size])
            self._free_at, self._queued_bytes = due, self._queued_bytes - size
            if size < len(message):
                self._queue[0] = message[size:], written_at
            else:
                self._queue.popleft()
