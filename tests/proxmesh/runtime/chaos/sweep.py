"""The project's sweep of fault schedules: its cases, and what it must have reached.

python -m tests.proxmesh.runtime.chaos.sweep 10000               that many schedules
python -m tests.proxmesh.runtime.chaos.sweep 5000 --first 5000   other seeds, as for a second
process python -m tests.proxmesh.runtime.chaos.sweep --replay CASE SEED  one schedule, with its
events
"""

import argparse
import logging
import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from proxmesh.api import job_for
from proxmesh.results.warm_start import warm_started
from proxmesh.runtime.chaos.sweep import FaultSweep, untested
from proxpda.methods import Method
from proxpda.steps.factorization import FactorShard
from tests.proxpda.steps.stochastic.problems import METHOD, noisy
from tests.system.faults.jobs import wavy

#: What a sweep must reach, besides every fault kind and every moment.
LARGE, LONG = "20 agents", "500 rounds"


def blocks(count):
    generator = np.random.default_rng(1)
    made = [wavy(count, dim=2 + index % 2)[index] for index in range(count)]
    for block in made:
        block.matrix, block.target = generator.normal(size=(2, block.dim)), generator.normal(size=2)
    return made


def shards(count):
    columns = np.random.default_rng(2).random((count, 4, 3))
    return [FactorShard(own, rank=2, l1=0.01, nonnegative=True) for own in columns]


def underrated(count):
    """With L far too small, β starts too low and has to rise."""
    made = wavy(count)
    for objective in made:
        objective.lipschitz = 0.03
    return made


class Quartic:
    """x⁴/4 − c·x is flat at 0, so a gradient step blows up and the run rolls back."""

    dim = 1

    def __init__(self, slope):
        self.slope = slope

    def value(self, x):
        return float((x**4 / 4 - self.slope * x).sum())

    def gradient(self, x):
        return x**3 - self.slope


def quartics(count):
    return [Quartic((100.0, 300.0, 50.0)[index % 3]) for index in range(count)]


@dataclass(frozen=True)
class Case:
    make: Callable
    graph: nx.Graph
    options: dict
    #: Its share of the schedules; dear cases get few.
    weight: float = 1.0
    #: Whether it starts from the result of a run like itself.
    warm: bool = False

    def sweep(self):
        options = {"lease": 4, "max_rounds": 20, "tolerance": 0} | self.options
        count = len({*self.graph, *(c["join"] for c in options.get("changes", ()) if "join" in c)})
        job = job_for(self.make(count), self.graph, options)
        return FaultSweep(warm_started(job, FaultSweep(job).clean) if self.warm else job)


def _weight(graph, options):
    """A schedule's cost grows with the agents, and an exact step costs more than a gradient's."""
    return {2: 6.0, 3: 2.0}.get(len(graph), 0.4) * (
        1.0 if "gpda" in options.get("method", "") else 0.4
    )


GRADIENT = {"method": "prox-gpda"}
ROLLING_BACK = GRADIENT | {"max_rounds": 36}
#: With the default leases, which grow after round 400.
LENGTHY = GRADIENT | {"lease": None, "max_rounds": 520}
SMALL_GRAPHS = {
    "ring": nx.cycle_graph(4),
    "path": nx.path_graph(3),
    "star": nx.star_graph(3),
    "triangle": nx.complete_graph(3),
    "lollipop": nx.lollipop_graph(3, 2),
    "pair": nx.path_graph(2),
}
PROBLEMS = {
    **{method.value: (wavy, {"method": method.value}) for method in Method},
    "minibatches": (noisy, {"method": METHOD, "bits": 4, "local_steps": 2}),
    "coupled": (blocks, {}),
    "factorization": (shards, {}),
    "underrated": (underrated, GRADIENT | {"max_rounds": 40}),
    "lockstep": (wavy, GRADIENT | {"lease": 1, "max_rounds": 15}),
    "converging": (wavy, {"tolerance": 1e-2, "max_rounds": 100}),
    "quartic": (quartics, ROLLING_BACK),
}
#: On a triangle: in the middle of a lease and at its end, twice in one round, and a rejoining.
CHANGES = [
    {"at_round": 6, "join": 3, "links": [0, 2]},
    {"at_round": 12, "leave": 1},
    {"at_round": 12, "unlink": [[0, 2]]},
    {"at_round": 21, "lost": [0]},
    {"at_round": 23, "join": 0, "links": [2]},
]
CHANGING = {
    f"{problem}/changing": Case(
        make, nx.complete_graph(3), options | {"changes": CHANGES, "max_rounds": 32}, 3.0
    )
    for problem, (make, options) in PROBLEMS.items()
    if problem in ("prox-pda", "prox-gpda", "coupled", "factorization", "quartic", "minibatches")
}
CHANGING["converging/changing"] = Case(
    wavy,
    nx.complete_graph(3),
    {"changes": CHANGES[:2], "lease": None, "tolerance": None, "max_rounds": 100},
    3.0,
    warm=True,
)
#: The newcomer closes a ring, on which two roots take turns.
CHANGING |= {
    f"{problem}/closing": Case(
        PROBLEMS[problem][0],
        nx.path_graph(3),
        {"changes": [{"at_round": 3, "join": 3, "links": [0, 2]}], "lease": 3, "max_rounds": 30},
        3.0,
    )
    for problem in ("prox-pda", "coupled")
}
CASES = {
    f"{problem}/{shape}": Case(make, graph, options, _weight(graph, options))
    for problem, (make, options) in PROBLEMS.items()
    for shape, graph in SMALL_GRAPHS.items()
} | {
    "quartic/default-leases": Case(
        quartics, nx.path_graph(3), GRADIENT | {"lease": None, "max_rounds": 60}, 4.0
    ),
    "quartic/lockstep": Case(quartics, nx.path_graph(3), GRADIENT | {"lease": 1}, 3.0),
    "quartic/ring-10": Case(quartics, nx.cycle_graph(10), ROLLING_BACK, 0.5),
    "prox-gpda/tree-20": Case(wavy, nx.full_rary_tree(3, 20), GRADIENT | {"max_rounds": 12}, 2.0),
    "prox-pda/grid-20": Case(wavy, nx.grid_2d_graph(4, 5), {"max_rounds": 16}, 0.6),
    "prox-gpda/long": Case(wavy, nx.path_graph(2), LENGTHY, 1.0),
    "quartic/long": Case(quartics, nx.path_graph(3), LENGTHY | {"max_rounds": 1000}, 0.4),
    **CHANGING,
}

#: Case → seeds, for `make test`.
QUICK = {
    f"{problem}/{list(SMALL_GRAPHS)[number % len(SMALL_GRAPHS)]}": range(3 * number, 3 * number + 3)
    for number, problem in enumerate(PROBLEMS)
} | {"quartic/default-leases": range(40, 46), "prox-gpda/tree-20": [50], "prox-gpda/long": [51]}
QUICK |= {name: [60 + number] for number, name in enumerate(CHANGING)}


def portion(count, first=0):
    """Case → seeds, for `count` schedules shared by weight."""
    weights = np.cumsum([0.0, *(case.weight for case in CASES.values())])
    ends = [first + math.ceil(count * weight / weights[-1] - 1e-9) for weight in weights]
    return {name: range(ends[number], ends[number + 1]) for number, name in enumerate(CASES)}


@dataclass
class Findings:
    schedules: int = 0
    #: How often each fault kind and moment struck, and the schedules on large and long runs.
    reached: Counter = field(default_factory=Counter)
    failures: list = field(default_factory=list)

    def complaints(self):
        missed = untested(self.reached) + [name for name in (LARGE, LONG) if not self.reached[name]]
        return self.failures + ([f"never reached: {', '.join(missed)}"] if missed else [])


def run(seeds_by_case):
    findings = Findings()
    for name, seeds in seeds_by_case.items():
        if not seeds:
            continue
        sweep = CASES[name].sweep()
        clean = sweep.clean
        assert clean.success, (name, clean.message)
        findings.schedules += len(seeds)
        findings.reached[LARGE] += len(seeds) * (len(clean.agents) >= 20)
        findings.reached[LONG] += len(seeds) * (clean.rounds >= 500)
        for seed in seeds:
            trial = sweep.trial(seed)
            findings.reached += trial.struck
            if trial.difference is not None:
                findings.failures.append(f"--replay {name} {seed}: {trial.difference}")
    return findings


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("schedules", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--replay", nargs=2, metavar=("CASE", "SEED"))
    given = parser.parse_args()
    if given.replay:
        sweep = CASES[given.replay[0]].sweep()
        logging.basicConfig(level=logging.INFO, format="%(message)s")
        trial = sweep.trial(int(given.replay[1]))
        print(trial.schedule, trial.difference or "the bits are the same", sep="\n")
        return trial.difference is not None
    logging.disable(logging.WARNING)
    findings = run(portion(given.schedules, given.first))
    print("reached:", ", ".join(f"{n:,} × {name}" for name, n in sorted(findings.reached.items())))
    print(
        f"{len(findings.failures):,} of {findings.schedules:,} schedules differ",
        *findings.complaints(),
        sep="\n",
    )
    return bool(findings.complaints())


if __name__ == "__main__":
    sys.exit(main())
