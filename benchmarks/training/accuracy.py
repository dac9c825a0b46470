"""The worst agent's accuracy on held-out rows, against rounds and bytes, beside tuned rivals.

Eight agents on a ring hold images sorted by label. Ours runs with its defaults. A rival is tuned
on the held-out rows of the first seed, and is scored at its iterate or at the running mean that
ours hands back, whichever ends better. Its bytes are 4 a number, with no headers.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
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
SEEDS = (0, 1)
MARKS = (10, 25, 50, 100, 150, 200, ROUNDS)
#: The search for a rival's settings moves by this factor.
FACTOR = 2.5
PLOT = Path(__file__).parents[2] / "build/training.svg"


@dataclass(frozen=True)
class Case:
    name: str
    split: Callable[[], Split]
    network: Network

    def objectives(self, seed: int) -> list[Share]:
        shares = self.split().sorted_shares(len(GRAPH))
        return [Share(self.network, *share, seed) for share in shares]

    def worst(self, models: Array) -> float:
        return self.network.worst_accuracy(models, self.split())


_CONVOLUTIONS = Layer.convolution(8, 1, 6), Layer.convolution(6, 6, 4)
CASES = (
    Case("digits, 64-32-10", digits, perceptron(64, 32, 10)),
    Case("MNIST, 784-32-10", mnist, perceptron(784, 32, 10)),
    Case("digits, convolutional", digits, Network(*_CONVOLUTIONS, *perceptron(64, 32, 10).layers)),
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
    """The accuracy at each of `MARKS`."""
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
    return found[found[:, -1].argmax()]


def _climb(case: Case, rival: Rival, variant: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
    """The settings that no change of one number by `FACTOR` improves, and their accuracies."""

    def settings(powers: tuple[int, ...]) -> dict[str, Any]:
        pairs = zip(rival.numbers.items(), powers, strict=True)
        return variant | {name: first * FACTOR**power for (name, first), power in pairs}

    @cache
    def tried(powers: tuple[int, ...]) -> Array:
        return trial(case, rival, SEEDS[0], settings(powers))

    moves = np.eye(len(rival.numbers), dtype=int)
    here, best = None, (0,) * len(rival.numbers)
    while best != here:
        here = best
        around = [tuple((here + move).tolist()) for move in (*moves, *-moves)]
        best = max([here, *around], key=lambda powers: (tried(powers)[-1], tried(powers).sum()))
    return tried(best), settings(best)


def tuned(case: Case, rival: Rival) -> Curve:
    climbs = [_climb(case, rival, variant) for variant in rival.variants]
    first, settings = max(climbs, key=lambda climb: climb[0][-1])
    accuracies = np.array([first, *(trial(case, rival, seed, settings) for seed in SEEDS[1:])])
    per_round = 4 * case.objectives(0)[0].dim * rival.vectors * 2 * len(GRAPH.edges)
    chosen = ", ".join(f"{name} {value:.2g}" for name, value in settings.items())
    return Curve(rival.name, MARKS, per_round * np.array(MARKS), accuracies, chosen)


def main() -> None:
    curves: dict[str, list[Curve]] = {}
    for case in CASES:
        print(f"{case.name}: the mean over {len(SEEDS)} seeds after {MARKS} rounds")
        curves[case.name] = [ours(case, None), ours(case, 4)]
        curves[case.name] += [tuned(case, rival) for rival in RIVALS]
        for curve in curves[case.name]:
            figures = " ".join(f"{one:6.1%}" for one in curve.accuracies.mean(axis=0))
            megabytes = curve.bytes_sent[-1] / 1e6
            print(f"  {curve.name:<18} {figures} {megabytes:8.1f} MB  {curve.settings}", flush=True)
    draw(curves, PLOT)
