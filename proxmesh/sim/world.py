"""Virtual time, processes that can die or freeze, and the wires between them."""

import heapq
import itertools
import random
from collections.abc import Callable
from typing import Any

LATENCY_SECONDS = 0.001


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
    """One life of an agent or the coordinator."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.alive = True
        self.frozen_until = 0.0

    @property
    def responsive(self) -> bool:
        return self.alive and self.frozen_until <= self.world.now

    def later(self, seconds: float, call: Callable[..., None], *arguments: Any) -> None:
        self.world.at(self.world.now + seconds, self, call, *arguments)


class Socket:
    """One end of a connection. Like TCP, it keeps order, and loses only what a close cuts off."""

    other: "Socket"

    def __init__(
        self, process: Process, on_data: Callable[[bytes], None], on_close: Callable[[], None]
    ) -> None:
        self.process = process
        self._on_data, self._on_close = on_data, on_close
        self._open = True
        self._last_arrival = 0.0

    def join(self, other: "Socket") -> None:
        self.other, other.other = other, self

    def send(self, data: bytes) -> None:
        if self._open:
            self._post(self.other._receive, data)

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
