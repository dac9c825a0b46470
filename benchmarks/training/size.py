"""A million parameters on four agent processes: memory, and the time outside the gradients.

Times are the CPU seconds of an agent's process, with its sockets and checkpoints, so they hold
on a machine with fewer cores than agents. Memory is the process's peak, less what it held with
PyTorch and its rows loaded, over the bytes of the model in single precision.
"""

import json
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import psutil
import torch
from torch import nn

import proxmesh
from benchmarks.training.convolutional import Classifier, network
from benchmarks.training.data import mnist
from proxpda.arrays import Array
from proxpda.objective import Sample

AGENTS, ROUNDS = 4, 30
#: Gradients before this many are part of the start.
_START_GRADIENTS = 30


class Metered(Classifier):
    """Writes its figures to `path` when the run asks for its scores."""

    path: Path
    calls, first, last, in_gradients = 0, 0.0, 0.0, 0.0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, loaded=psutil.Process().memory_info().rss)

    def sample_minibatch(
        self, x: Array, rng: np.random.Generator, batch_size: int | None = None
    ) -> Sample:
        self.calls += 1
        if self.calls == _START_GRADIENTS:
            self.first, self.in_gradients = time.process_time(), 0.0
        began = time.thread_time()
        sample = super().sample_minibatch(x, rng, batch_size)
        self.in_gradients += time.thread_time() - began
        self.last = time.process_time()
        return sample

    def scores(self, x: Array) -> dict[str, float]:
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        outside = 1 - self.in_gradients / (self.last - self.first)
        self.path.write_text(json.dumps([peak - vars(self)["loaded"], outside]))
        return {}


def measure(name: str, module: nn.Module) -> None:
    objectives = [Metered(module, *share) for share in mnist().sorted_shares(AGENTS)]
    with tempfile.TemporaryDirectory() as folder:
        for index, objective in enumerate(objectives):
            objective.path = Path(folder) / str(index)
        result = proxmesh.solve(objectives, nx.cycle_graph(AGENTS), tolerance=0, max_rounds=ROUNDS)
        if not result.success:
            raise RuntimeError(result.message)
        memory, outside = np.max([json.loads(one.path.read_text()) for one in objectives], axis=0)
    dim, accuracy = objectives[0].dim, objectives[0].accuracy(result.x_mean, mnist())
    print(
        f"{name}, {dim:,} parameters: {memory / 1e6:.0f} MB an agent, "
        f"{memory / (4 * dim):.0f} times the model; {outside:.0%} of a round is not gradients; "
        f"{accuracy:.1%} right after {ROUNDS} rounds",
        flush=True,
    )


def main() -> None:
    torch.manual_seed(0)
    dense = nn.Sequential(nn.Linear(784, 1280), nn.ReLU(), nn.Linear(1280, 10))
    for name, module in (("convolutional", network(28, (32, 64), 110)), ("dense", dense)):
        measure(name, module)
