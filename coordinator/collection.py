"""The last phase: gather every agent's state at the round that is the result."""

from dataclasses import dataclass, field

from protocol.messages import Answer, Collect

#: How long a run that is being given up waits for answers, and any run for its last checkpoint.
PATIENCE_SECONDS = 2.5


@dataclass
class Collection:
    collect: Collect
    awaited: set[str]
    #: A verdict on the reports is replayed if an agent crashes before it answers. A run that is
    #: given up takes what it can get.
    insists: bool
    answers: dict[str, Answer] = field(default_factory=dict)
    patience: float = PATIENCE_SECONDS

    def file(self, agent: str, answer: Answer) -> None:
        if agent in self.awaited and answer.epoch == self.collect.epoch:
            self.awaited.discard(agent)
            if "x" in answer.arrays:
                self.answers[agent] = answer

    def tick(self, elapsed: float) -> None:
        if not (self.insists and self.awaited):
            self.patience -= elapsed

    def is_over(self, checkpoint_under_way: bool) -> bool:
        return self.patience <= 0 or not (self.awaited or checkpoint_under_way)
