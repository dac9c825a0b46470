"""Each kind of fault: its keys, its effect, and how a sweep draws it."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from random import Random
from typing import Literal, Self

from pydantic import Field

from protocol.faults.base import (
    AgentFault,
    EdgeFault,
    FaultSampler,
    Milliseconds,
    OutgoingFrame,
    ProcessFault,
    Seconds,
    StandingFault,
    TimedFault,
    registered,
)

#: A reordered frame is held this long, so that later frames and repeats pass it.
_REORDER_SECONDS = (0.001, 0.015)


class FrameFault(StandingFault, EdgeFault):
    """Strikes each frame between agents with probability `rate`."""

    rate: float = Field(ge=0, le=1)

    @classmethod
    def draw(cls, sampler: FaultSampler) -> Self:
        return cls(kind=cls.name(), rate=sampler.up_to(0.3))

    @property
    def is_void(self) -> bool:
        return not self.rate

    def disturb(self, frame: OutgoingFrame, random: Random) -> bool:
        struck = self.covers(frame.sender, frame.receiver) and random.random() < self.rate
        if struck:
            self.strike(frame, random)
        return struck

    @abstractmethod
    def strike(self, frame: OutgoingFrame, random: Random) -> None: ...


@registered
class Drop(FrameFault):
    """Loses each frame with probability `rate`."""

    kind: Literal["drop"]
    loses_frames = True

    def strike(self, frame: OutgoingFrame, random: Random) -> None:
        frame.copies = 0


@registered
class Duplicate(FrameFault):
    """Sends each frame twice with probability `rate`."""

    kind: Literal["duplicate"]

    def strike(self, frame: OutgoingFrame, random: Random) -> None:
        frame.copies = 2


@registered
class Corrupt(FrameFault):
    """Flips one bit of each frame with probability `rate`."""

    kind: Literal["corrupt"]
    loses_frames = True

    def strike(self, frame: OutgoingFrame, random: Random) -> None:
        damaged = bytearray(frame.data)
        damaged[random.randrange(len(damaged))] ^= 1 << random.randrange(8)
        frame.data = bytes(damaged)


@registered
class Reorder(FrameFault):
    """Lets later frames pass each frame with probability `rate`."""

    kind: Literal["reorder"]

    def strike(self, frame: OutgoingFrame, random: Random) -> None:
        frame.delay_seconds += random.uniform(*_REORDER_SECONDS)


@registered
class Delay(FrameFault):
    """Holds each frame for `ms`, plus up to `jitter_ms`, with probability `rate`."""

    kind: Literal["delay"]
    ms: Milliseconds = 0
    jitter_ms: Milliseconds = 0
    rate: float = Field(default=1, ge=0, le=1)

    @classmethod
    def draw(cls, sampler: FaultSampler) -> Self:
        return cls(kind="delay", ms=sampler.up_to(3), jitter_ms=sampler.random.choice((0, 5)))

    @property
    def is_void(self) -> bool:
        return not (self.rate and self.ms + self.jitter_ms)

    def strike(self, frame: OutgoingFrame, random: Random) -> None:
        frame.delay_seconds += (self.ms + random.uniform(0, self.jitter_ms)) / 1000


@registered
class Bandwidth(StandingFault, EdgeFault):
    """Limits each link to that rate in each direction; a kilobyte is 1,000 bytes."""

    kind: Literal["bandwidth"]
    kilobytes_per_second: float = Field(ge=0.001)
    per_schedule = 0.2

    @classmethod
    def draw(cls, sampler: FaultSampler) -> Self | None:
        if not sampler.edges:
            return None
        edges, rate = (sampler.random.choice(sampler.edges),), 1000 - sampler.up_to(980)
        return cls(kind="bandwidth", edges=edges, kilobytes_per_second=rate)

    def disturb(self, frame: OutgoingFrame, random: Random) -> bool:
        return self.covers(frame.sender, frame.receiver)

    def bytes_per_second(self, sender: str, receiver: str) -> float:
        return 1000 * self.kilobytes_per_second if self.covers(sender, receiver) else math.inf


@registered
class Slow(StandingFault, AgentFault):
    """Makes each of an agent's steps take `ms` longer."""

    kind: Literal["slow"]
    ms: Milliseconds
    strikes = "steps"
    per_schedule = 0.2

    @classmethod
    def draw(cls, sampler: FaultSampler) -> Self:
        return cls(kind="slow", target=sampler.random.choice(sampler.agents), ms=sampler.up_to(20))

    @property
    def is_void(self) -> bool:
        return not self.ms

    def step_seconds(self, agent: str) -> float:
        return self.ms / 1000 if agent == self.target else 0.0


@registered
class Cut(TimedFault, EdgeFault):
    """Closes links and keeps them closed for `seconds`, or for good."""

    kind: Literal["cut"]
    seconds: Seconds | None = None

    @classmethod
    def draw(cls, sampler: FaultSampler) -> Self | None:
        if not sampler.edges:
            return None
        edges = (sampler.random.choice(sampler.edges),)
        return cls(kind="cut", edges=edges, at_round=sampler.round(), seconds=sampler.outage())

    def targets(self, neighbours: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
        return tuple(
            agent
            for agent, others in neighbours.items()
            if any(self.covers(agent, other) for other in others)
        )

    def describe(self) -> str:
        return f"cut {self.scope()} {_span(self.seconds)}"


@registered
class Pause(ProcessFault):
    """Freezes a process for `seconds`."""

    kind: Literal["pause"]
    seconds: Seconds

    @classmethod
    def draw(cls, sampler: FaultSampler) -> Self:
        target, at_round = sampler.process(), sampler.round()
        return cls(kind="pause", target=target, at_round=at_round, seconds=sampler.outage())

    def describe(self) -> str:
        return f"paused {self.scope()} {_span(self.seconds)}"


@registered
class Kill(ProcessFault):
    """Ends a process for `restart_after` seconds, or for good; `wipe` loses its disk."""

    kind: Literal["kill"]
    restart_after: Seconds | None = None
    wipe: bool = False
    per_schedule = 0.75

    @classmethod
    def draw(cls, sampler: FaultSampler) -> Self:
        return cls(
            kind="kill",
            target=sampler.process(),
            at_round=sampler.round(),
            restart_after=sampler.outage(),
            wipe=sampler.random.random() < 0.25,
        )

    def describe(self) -> str:
        wiped = " and wiped its disk" * self.wipe
        return f"killed {self.scope()} {_span(self.restart_after)}{wiped}"


def _span(seconds: float | None) -> str:
    return "for good" if seconds is None else f"for {seconds:g} s"
