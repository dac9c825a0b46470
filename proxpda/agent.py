"""Who an agent is, as a user's factory is told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Agent:
    id: str
    #: The agent's position in the topology, from 0.
    index: int
    #: How many agents the run started with.
    count: int
    #: The run's seed, the same for every agent.
    seed: int = 0
