"""Gather every agent's state at the round that is the result, or that of a change."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from protocol.limits import silence_after
from protocol.messages import Answer, Collect
from proxpda.arrays import Array

#: How long a run that is being given up waits for answers, and any run for its last checkpoint.
PATIENCE_SECONDS = 2.5


@dataclass
class Handover:
    """The states from which the next generation starts."""

    agents: tuple[str, ...]
    _filed: dict[str, dict[str, Array]] = field(default_factory=dict)

    def file(self, agent: str, arrays: dict[str, Array]) -> None:
        self._filed[agent] = arrays

    @property
    def is_complete(self) -> bool:
        return all(agent in self._filed for agent in reversed(self.agents))

    def solutions(self) -> dict[str, dict[str, Array]]:
        return {agent: self._filed[agent] for agent in self.agents}


@dataclass
class Collection:
    collect: Collect
    awaited: set[str]
    #: A verdict on the reports is replayed if an agent crashes before it answers. A run that is
    #: given up takes what it can get.
    insists: bool
    answers: dict[str, Answer] = field(default_factory=dict)
    waited_seconds: float = 0.0

    def file(self, agent: str, answer: Answer) -> None:
        if agent in self.awaited and answer.epoch == self.collect.epoch:
            self.awaited.discard(agent)
            if "x" in answer.arrays:
                self.answers[agent] = answer

    def tick(self, elapsed: float, arriving: Mapping[str, int]) -> None:
        if self.insists and self.awaited:
            return
        self.waited_seconds += elapsed
        # Whoever interrupts a run wants it to end now, however slow a link is.
        if self.collect.finish.status != "interrupted":
            answering = sum(count for agent, count in arriving.items() if agent in self.awaited)
            self.waited_seconds = silence_after(self.waited_seconds, answering)

    def is_over(self, checkpoint_under_way: bool) -> bool:
        return self.waited_seconds >= PATIENCE_SECONDS or not (self.awaited or checkpoint_under_way)
