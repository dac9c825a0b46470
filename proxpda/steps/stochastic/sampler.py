"""An agent's minibatches, each of which can be drawn again."""

import numpy as np
from xxhash import xxh3_64_intdigest

from proxpda.agent import Agent
from proxpda.arrays import Array
from proxpda.objective import Objective, Sample


class Sampler:
    def __init__(self, objective: Objective, agent: Agent, batch_size: int | None) -> None:
        self._objective, self._batch_size = objective, batch_size
        self._key = xxh3_64_intdigest(f"{agent.seed} {agent.id}".encode(errors="replace"))

    def draw(self, x: Array, round_: int, batch: int) -> Sample:
        """The estimates at x from this round's minibatch number `batch`."""
        rng = np.random.default_rng([self._key, round_, batch])
        return self._objective.sample_minibatch(x, rng, self._batch_size)
