"""Gather every agent's state at the round of a change; or of the result, and then its scores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from protocol.limits import silence_after
from protocol.messages import Answer, Collect, Evaluate, Evaluation
from protocol.summary import ColumnStatistics, Pooled
from proxpda.arrays import Array

#: How long a run that is being given up waits for answers, and any run for its last checkpoint.
PATIENCE_SECONDS = 2.5


class ModelMaker(Protocol):
    """Knows what the answers mean, which the coordinator does not. Lists follow the topology."""

    def make(
        self,
        pooled: Pooled,
        collect: Collect,
        answers: Sequence[Answer],
        statistics: Sequence[ColumnStatistics],
    ) -> Evaluate | None:
        """The model to send to the agents; None if the answers make none."""

    def refine(self, model: Evaluate, evaluations: Sequence[Evaluation]) -> Evaluate | None:
        """The same model with finer bins, if the scores need them."""


@dataclass
class HandedStates:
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
    #: Once the answers have made a model. Those who are awaited then owe their evaluations.
    model: Evaluate | None = None
    evaluations: dict[str, Evaluation] = field(default_factory=dict)
    is_refined: bool = False

    def file(self, agent: str, reply: Answer | Evaluation) -> None:
        is_due = isinstance(reply, Answer) == (self.model is None)
        if agent in self.awaited and reply.epoch == self.collect.epoch and is_due:
            self.awaited.discard(agent)
            if isinstance(reply, Evaluation):
                self.evaluations[agent] = reply
            elif "x" in reply.arrays:
                self.answers[agent] = reply

    def deliver(self, model: Evaluate, agents: Iterable[str]) -> None:
        self.is_refined, self.evaluations = self.model is not None, {}
        self.model, self.awaited, self.waited_seconds = model, set(agents), 0.0

    def tick(self, elapsed: float, arriving: Mapping[str, int]) -> None:
        if self.insists and self.awaited:
            return
        self.waited_seconds += elapsed
        # Whoever interrupts a run wants it to end now, however slow a link is.
        if self.collect.finish.status != "interrupted":
            answering = sum(count for agent, count in arriving.items() if agent in self.awaited)
            self.waited_seconds = silence_after(self.waited_seconds, answering)

    def is_over(self, checkpoint_under_way: bool) -> bool:
        saving = checkpoint_under_way and self.model is None
        return self.waited_seconds >= PATIENCE_SECONDS or not (self.awaited or saving)
