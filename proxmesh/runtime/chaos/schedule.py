"""Draw one schedule of faults, all of which heal, from a seed."""

import random
from collections import Counter
from dataclasses import dataclass
from typing import Literal, get_args

from protocol.faults import FAULTS, Fault
from protocol.faults.base import FaultSampler
from proxmesh.data.topology import Topology

Moment = Literal[
    "bootstrap", "checkpoint", "beta change", "rollback", "recovery", "change", "collection"
]
Harm = Literal["crash", "wipe", "damage", "disconnect"]

#: Far above any outage drawn here, even when they come one after another.
LOSS_TIMEOUT = 120.0


@dataclass(frozen=True)
class PhaseFault:
    """Harm at a delicate moment, which no round number in a run file can hit."""

    moment: Moment
    #: How many such moments pass first.
    skip: int
    #: Seconds after the moment; 0 strikes before the coordinator has acted on it.
    delay: float
    #: An agent, or None for the coordinator.
    victim: str | None
    #: `wipe` and `damage` are crashes that lose the disk, or flip a bit of a file on it.
    harm: Harm
    down_seconds: float


@dataclass(frozen=True)
class FaultSchedule:
    faults: tuple[Fault, ...]
    phase_faults: tuple[PhaseFault, ...]
    checkpoint_seconds: float


def draw(
    generator: random.Random, topology: Topology, rounds: int, moments: Counter[Moment]
) -> FaultSchedule:
    """`rounds` and `moments` are those of the clean run, so that faults fall all over it."""
    edges = [(topology.agents[i], topology.agents[j]) for i, j in topology.edges]
    chance, choice = generator.random, generator.choice
    sampler = FaultSampler(generator, topology.agents, edges, rounds)
    faults = [
        fault
        for kind in 2 * list(FAULTS.values())
        if chance() < kind.per_schedule / 2 and (fault := kind.draw(sampler)) is not None
    ]
    # A clean run has no recovery; one takes the same messages as the bootstrap.
    expected = moments + Counter[Moment](recovery=moments["bootstrap"])
    possible = [moment for moment in get_args(Moment) if expected[moment]]
    phase_faults = tuple(
        PhaseFault(
            moment=(moment := choice(possible)),
            skip=int(expected[moment] * chance() ** 2),
            delay=choice((0.0, 0.001 * chance(), 0.006 * chance())),
            victim=choice(topology.agents) if chance() < 0.6 else None,
            harm=choice(("crash", "crash", "wipe", "damage", "disconnect")),
            down_seconds=sampler.outage(),
        )
        for _ in range(generator.randint(1, 4))
    )
    return FaultSchedule(tuple(faults), phase_faults, choice((0.0, 0.0, 0.05, 0.3)))
