"""One MPI rank of disropt's gradient tracking on a ring: OBJECTIVE ROUNDS STEP.

Rank 0 prints the seconds of the rounds, and every agent's x, as JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import GradientTracking
from disropt.functions import AbstractFunction, SquaredNorm, Variable
from disropt.problems import Problem
from mpi4py import MPI
from scipy.special import expit

from benchmarks import cancer

DIM = 30


class ByHand(AbstractFunction):
    """A numpy gradient, which spares disropt its automatic differentiation."""

    input_shape, output_shape = (DIM, 1), (1, 1)
    differentiable, affine, quadratic = True, False, False

    def __init__(self, gradient: Callable[[np.ndarray], np.ndarray]) -> None:
        self.subgradient = gradient


def objective(name: str, rank: int, agents: int) -> Any:
    centre = np.random.default_rng(rank).normal(size=(DIM, 1))
    if name == "own":
        return 0.5 * SquaredNorm(Variable(DIM) - centre)
    if name == "by-hand":
        return ByHand(lambda x: x - centre)
    shares = cancer.signed_rows(agents)
    rows, total, weight = shares[rank], sum(map(len, shares)), cancer.WEIGHT / agents
    return ByHand(lambda x: 2 * weight * x / (1 + x * x) ** 2 - rows.T @ expit(-rows @ x) / total)


def main(name: str, rounds: str, step: str) -> None:
    world = MPI.COMM_WORLD
    rank, agents = world.rank, world.size
    neighbours = sorted({(rank - 1) % agents, (rank + 1) % agents})
    weights = dict.fromkeys([*neighbours, rank], 1 / (1 + len(neighbours)))
    agent = Agent(neighbours, neighbours, in_weights=weights, auto_local=False)
    agent.set_problem(Problem(objective(name, rank, agents), force_general_problem=True))
    tracking = GradientTracking(agent, np.zeros((DIM, 1)))
    world.Barrier()
    began = time.perf_counter()
    tracking.run(iterations=int(rounds), stepsize=float(step))
    seconds = time.perf_counter() - began
    x = world.gather(tracking.get_result().tolist())
    if rank == 0:
        print(json.dumps({"seconds": seconds, "x": x}))


if __name__ == "__main__":
    main(*sys.argv[1:])
