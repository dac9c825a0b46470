"""Who an agent is, as a user's factory is told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Agent:
    id: str
    #: The agent's position in the topology, from 0. One that joins later gets the next unused.
    index: int
    #: How many members the run has. It follows joins and leaves, but not losses.
    count: int
    #: The run's seed, the same for every agent.
    seed: int = 0
