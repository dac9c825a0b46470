"""Virtual time, processes that can die or freeze, and the wires between them."""

import heapq
import itertools
import random
from collections import deque
from collections.abc import Callable
from typing import Any

from protocol.limits import SILENT_HEARTBEATS_MAX, SLOWEST_BYTES_PER_SECOND
from protocol.throttle import QUEUED_MESSAGES_MAX

LATENCY_SECONDS = 0.001
_KERNEL_BUFFER_BYTES = 2**16


class World:
    def __init__(self, jitter: random.Random | None = None) -> None:
        """With `jitter`, every delay varies, so that events meet in other orders."""
        self.now = 0.0
        self._jitter = jitter
        self._order = itertools.count()
        self._queue: list[tuple[float, int, Process | None, Callable[..., None], Any]] = []

    def latency(self) -> float:
        if self._jitter is None:
            return LATENCY_SECONDS
        return LATENCY_SECONDS * self._jitter.lognormvariate(0, 1)

    def at(
        self, time: float, process: "Process | None", call: Callable[..., None], *arguments: Any
    ) -> None:
        heapq.heappush(self._queue, (time, next(self._order), process, call, arguments))

    def step(self) -> None:
        self.now, _, process, call, arguments = heapq.heappop(self._queue)
        if process is None or (process.alive and process.frozen_until <= self.now):
            call(*arguments)
        elif process.alive:
            self.at(process.frozen_until, process, call, *arguments)


class Process:
    """One incarnation of an agent or the coordinator."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.alive = True
        self.frozen_until = 0.0

    @property
    def responsive(self) -> bool:
        return self.alive and self.frozen_until <= self.world.now

    def later(self, seconds: float, call: Callable[..., None], *arguments: Any) -> None:
        self.world.at(self.world.now + seconds, self, call, *arguments)


class DiskQueue:
    """A process's writes, done one after another. A crash loses those that are not done."""

    def __init__(self, process: Process, extra_seconds: Callable[[], float]) -> None:
        self._process, self._extra_seconds = process, extra_seconds
        self._writes: deque[tuple[Callable[[], str | None], Callable[[str | None], None]]] = deque()
        self._free_at = 0.0

    def add(self, work: Callable[[], str | None], done: Callable[[str | None], None]) -> None:
        world = self._process.world
        self._free_at = max(self._free_at, world.now) + 3 * world.latency() + self._extra_seconds()
        self._writes.append((work, done))
        world.at(self._free_at, self._process, self._do_next)

    def flush(self) -> None:
        while self._writes and self._process.alive:
            self._do_next()

    def _do_next(self) -> None:
        if self._writes:
            work, done = self._writes.popleft()
            done(work())


class Socket:
    """One end of a connection. Like TCP, it keeps order, and loses only what a close cuts off."""

    other: "Socket"

    def __init__(
        self,
        process: Process,
        on_data: Callable[[bytes], None],
        on_close: Callable[[], None],
        bytes_per_second: float | None = None,
        *,
        patient: bool = False,
    ) -> None:
        """`bytes_per_second` limits what this end sends. Unless `patient`, it drops a trickle."""
        self.process = process
        self._bytes_per_second = self._capacity = bytes_per_second
        self._patient, self._throttled = patient, False
        #: When each message that is on its way over a slow link begins and ends to arrive.
        self._transfers: deque[tuple[float, float]] = deque()
        self._reported_at = 0.0
        self._on_data, self._on_close = on_data, on_close
        self._open = True
        self._last_arrival = 0.0

    def join(self, other: "Socket") -> None:
        self.other, other.other = other, self

    def send(self, data: bytes) -> None:
        if self._open:
            if self._bytes_per_second:
                self._transfer(len(data), self._bytes_per_second)
            self._post(self.other._receive, data)

    def limit(self, bytes_per_second: float | None) -> None:
        """As `Link.limit` does, hold the bytes back before they reach the kernel's buffer."""
        self._bytes_per_second = bytes_per_second or self._capacity
        self._throttled = bool(bytes_per_second)

    def _transfer(self, size: int, bytes_per_second: float) -> None:
        world, other = self.process.world, self.other
        begins = max(self._last_arrival, world.now + world.latency())
        self._last_arrival = begins + size / bytes_per_second
        self._transfers.append((begins, self._last_arrival))
        # As `Link` does, the reader closes once the silence outweighs the bytes.
        silent_share = 1 - bytes_per_second / SLOWEST_BYTES_PER_SECOND
        if not other._patient and silent_share * size / bytes_per_second > SILENT_HEARTBEATS_MAX:
            world.at(begins + SILENT_HEARTBEATS_MAX / silent_share, other.process, other.close)

    @property
    def backlogged(self) -> bool:
        now = self.process.world.now
        if self._throttled:
            return sum(ends > now for _, ends in self._transfers) > QUEUED_MESSAGES_MAX
        seconds_queued = self._last_arrival - now
        return seconds_queued * (self._bytes_per_second or 0) > _KERNEL_BUFFER_BYTES

    def arriving(self) -> int | None:
        """The bytes read since the last call; None unless a message is partly here."""
        now, transfers = self.process.world.now, self.other._transfers
        before, self._reported_at = self._reported_at, now
        while transfers and transfers[0][1] <= now:
            transfers.popleft()
        if not transfers or transfers[0][0] >= now:
            return None
        return round((now - max(before, transfers[0][0])) * (self.other._bytes_per_second or 0))

    def close(self) -> None:
        """The owner is told at once, and the other end after all that is on its way."""
        if self._open:
            self._post(self.other._closed)
            self._closed()

    def _post(self, call: Callable[..., None], *arguments: Any) -> None:
        world = self.process.world
        self._last_arrival = max(self._last_arrival, world.now + world.latency())
        world.at(self._last_arrival, self.other.process, call, *arguments)

    def _receive(self, data: bytes) -> None:
        if self._open:
            self._on_data(data)

    def _closed(self) -> None:
        if self._open:
            self._open = False
            if self.process.alive:
                self._on_close()
