"""Draw one schedule of faults, all of which heal, from a seed."""

import random
from collections import Counter
from dataclasses import dataclass
from typing import Literal, get_args

from protocol.faults import COORDINATOR, Cut, Delay, Fault, FrameFault, Kill, Pause
from proxmesh.data.topology import Topology

Moment = Literal["bootstrap", "checkpoint", "beta change", "rollback", "recovery", "collection"]
Harm = Literal["crash", "wipe", "damage", "disconnect"]
KINDS = ("drop", "duplicate", "corrupt", "reorder", "delay", "cut", "pause", "kill")

#: Far above any outage drawn here, even when they come one after another.
LOSS_TIMEOUT = 120.0
_OUTAGE_SECONDS_MAX = 0.6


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
    agents = [agent for agent in topology.agents if agent != COORDINATOR]
    edges = [(topology.agents[i], topology.agents[j]) for i, j in topology.edges]
    chance, choice = generator.random, generator.choice

    def outage() -> float:
        return round(_OUTAGE_SECONDS_MAX * chance() ** 2, 3)

    faults: list[Fault] = [
        FrameFault(kind=kind, rate=round(0.3 * chance() ** 2, 3))
        for kind in ("drop", "duplicate", "corrupt", "reorder")
        if chance() < 0.4
    ]
    if chance() < 0.3:
        faults.append(Delay(kind="delay", ms=round(3 * chance(), 1), jitter_ms=choice((0, 5))))
    for _ in range(generator.randrange(4)):
        kind, at_round = choice(("cut", "pause", "kill", "kill")), generator.randint(0, rounds)
        target = choice(agents) if agents and chance() < 0.7 else COORDINATOR
        if kind == "cut" and edges:
            cut = (choice(edges),)
            faults.append(Cut(kind="cut", edges=cut, at_round=at_round, seconds=outage()))
        elif kind == "pause":
            faults.append(Pause(kind="pause", target=target, at_round=at_round, seconds=outage()))
        else:
            kill = Kill(kind="kill", target=target, at_round=at_round, restart_after=outage())
            faults.append(kill.model_copy(update={"wipe": chance() < 0.25}))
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
            down_seconds=outage(),
        )
        for _ in range(generator.randint(1, 4))
    )
    return FaultSchedule(tuple(faults), phase_faults, choice((0.0, 0.0, 0.05, 0.3)))
