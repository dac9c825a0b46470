"""The worst agent's accuracy on held-out rows, against rounds and bytes, beside tuned rivals.

Eight agents on a ring hold images sorted by label. Ours runs with its defaults. A rival is tuned
on the held-out rows of the first seed: once to end best, and once to reach the target soonest. It
is scored at its iterate or at the running mean that ours hands back, whichever does better. Its
bytes are 4 a number, with no headers.
"""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import proxmesh
from benchmarks.training.data import Split, digits, mnist
from benchmarks.training.network import Layer, Network, Share, perceptron
from benchmarks.training.plot import Curve, draw
from benchmarks.training.rivals import RIVALS, ROUNDS, Rival
from proxpda.arrays import Array
from proxpda.steps.stochastic.step import AVERAGING

GRAPH = nx.cycle_graph(8)
SEEDS = (0, 1, 2)
MARKS = (10, 20, 30, 40, 50, 60, 80, 100, 125, 150, 200, 250, ROUNDS)
#: The search for a rival's settings moves by this factor squared, and then by the factor.
FACTOR = 1.6
PLOT = Path(__file__).parents[2] / "build/training.svg"

Settings = tuple[tuple[str, Any], ...]
#: Ranks the accuracies at `MARKS`; higher is better.
Merit = Callable[[Array], tuple[float, ...]]


@dataclass(frozen=True)
class Case:
    name: str
    split: Callable[[], Split]
    network: Network
    #: About three points below what central SGD reaches.
    target: float

    def objectives(self, seed: int) -> list[Share]:
        shares = self.split().sorted_shares(len(GRAPH))
        return [Share(self.network, *share, seed) for share in shares]

    def worst(self, models: Array) -> float:
        return self.network.worst_accuracy(models, self.split())

    def arrival(self, accuracies: Array) -> float:
        """The round at which these accuracies at `MARKS` first reach the target, interpolated."""
        reached = np.flatnonzero(accuracies >= self.target)
        if not reached.size:
            return math.inf
        around = slice(max(reached[0] - 1, 0), reached[0] + 1)
        return float(np.interp(self.target, accuracies[around], MARKS[around]))


_CONVOLUTIONS = Layer.convolution(8, 1, 6), Layer.convolution(6, 6, 4)
CASES = (
    Case("digits, 64-32-10", digits, perceptron(64, 32, 10), 0.94),
    Case("MNIST, 784-32-10", mnist, perceptron(784, 32, 10), 0.89),
    Case(
        "digits, convolutional",
        digits,
        Network(*_CONVOLUTIONS, *perceptron(64, 32, 10).layers),
        0.94,
    ),
)


def ours(case: Case, bits: int | None) -> Curve:
    accuracies, sent = np.zeros((2, len(SEEDS), len(MARKS)))
    for row, seed in enumerate(SEEDS):
        objectives = case.objectives(seed)
        options = {"method": "stochastic-prox-pda", "bits": bits, "seed": seed, "tolerance": 0}
        with tempfile.TemporaryDirectory() as out:
            for column, rounds in enumerate(MARKS):
                result = proxmesh.solve(
                    objectives,
                    GRAPH,
                    backend="sim",
                    out=out,
                    resume=column > 0,
                    max_rounds=rounds,
                    progress=False,
                    **options,
                )
                accuracies[row, column] = case.worst(result.x)
                sent[row, column] = result.details["bytes_sent"]
    name = "ours" if bits is None else f"ours, {bits} bits"
    return Curve(name, MARKS, sent.mean(axis=0), accuracies)


def trial(case: Case, rival: Rival, seed: int, settings: dict[str, Any]) -> Array:
    """The accuracy at each of `MARKS`: a row for the iterate, and one for its running mean."""
    objectives, rng = case.objectives(seed), np.random.default_rng(seed)

    def gradients(models: Array) -> Array:
        features, labels = zip(*(objective.draw(rng) for objective in objectives), strict=True)
        return case.network.gradients(models, np.array(features), np.array(labels))

    mean = np.tile(objectives[0].start.astype(np.float32), (len(GRAPH), 1))
    rounds, found = rival.run(gradients, mean, GRAPH, **settings), np.zeros((2, len(MARKS)))
    with np.errstate(all="ignore"):
        for done, x in zip(range(ROUNDS), rounds, strict=False):
            if not np.isfinite(x).all():
                break
            mean = mean + (x - mean) * AVERAGING / (done + AVERAGING)
            if done + 1 in MARKS:
                scores = [case.worst(models) for models in (x, mean)]
                found[:, MARKS.index(done + 1)] = scores
    return found


class Tuner:
    """Searches one rival's settings on one case."""

    def __init__(self, case: Case, rival: Rival) -> None:
        self._case, self._rival = case, rival
        self._trial = cache(lambda seed, settings: trial(case, rival, seed, dict(settings)))

    def best(self, merit: Merit) -> Curve:
        climbs = [self._climb(variant, merit) for variant in self._rival.variants]
        settings = max(climbs, key=lambda one: self._merit(one, merit))
        found = np.array([self._trial(seed, settings) for seed in SEEDS])
        accuracies = max(found.swapaxes(0, 1), key=lambda seeds: merit(seeds.mean(axis=0)))
        numbers = self._case.objectives(0)[0].dim * self._rival.vectors * 2 * len(GRAPH.edges)
        chosen = ", ".join(f"{name} {value:.2g}" for name, value in settings)
        return Curve(self._rival.name, MARKS, 4 * numbers * np.array(MARKS), accuracies, chosen)

    def _merit(self, settings: Settings, merit: Merit) -> tuple[float, ...]:
        return max(map(merit, self._trial(SEEDS[0], settings)))

    def _climb(self, variant: dict[str, Any], merit: Merit) -> Settings:
        """The settings that no change of one number by `FACTOR` improves."""

        def settings(powers: tuple[int, ...]) -> Settings:
            pairs = zip(self._rival.numbers.items(), powers, strict=True)
            numbers = {name: first * FACTOR**power for (name, first), power in pairs}
            return tuple((variant | numbers).items())

        best = (0,) * len(self._rival.numbers)
        for stride in (2, 1):
            here, moves = None, stride * np.eye(len(best), dtype=int)
            while best != here:
                here = best
                around = [tuple((here + move).tolist()) for move in (*moves, *-moves)]
                best = max([here, *around], key=lambda one: self._merit(settings(one), merit))
        return settings(best)


def compare(case: Case) -> Iterator[tuple[Curve, Curve]]:
    """For each method, the curve that ends best and the one that reaches the target soonest."""
    for bits in (None, 4):
        curve = ours(case, bits)
        yield curve, curve
    for rival in RIVALS:
        tuner = Tuner(case, rival)
        yield (
            tuner.best(lambda found: (found[-1], found.sum())),
            tuner.best(lambda found: (-case.arrival(found), found[-1], found.sum())),
        )


def _arrival(case: Case, curves: Iterable[Curve]) -> str:
    rounds, curve = min(
        ((case.arrival(one.accuracies.mean(axis=0)), one) for one in curves), key=itemgetter(0)
    )
    if rounds == math.inf:
        return f"{case.target:.0%} not reached"
    megabytes = np.interp(rounds, MARKS, curve.bytes_sent) / 1e6
    return f"{case.target:.0%} after {rounds:.0f} rounds and {megabytes:.1f} MB  {curve.settings}"


def main() -> None:
    curves: dict[str, list[Curve]] = {}
    for case in CASES:
        print(f"{case.name}: the mean over {len(SEEDS)} seeds after {MARKS} rounds")
        for best, soonest in compare(case):
            curves.setdefault(case.name, []).append(best)
            figures = " ".join(f"{100 * one:4.1f}" for one in best.accuracies.mean(axis=0))
            ends = ", ".join(f"{one:.1%}" for one in best.accuracies[:, -1])
            print(f"  {best.name:<18} {figures}")
            print(f"    ends at {ends} with {best.bytes_sent[-1] / 1e6:.1f} MB  {best.settings}")
            print(f"    {_arrival(case, (best, soonest))}", flush=True)
    draw(curves, PLOT)
