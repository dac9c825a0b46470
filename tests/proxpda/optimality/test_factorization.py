"""The verdict on a factorisation, against the singular value decomposition."""

import networkx as nx
import numpy as np
import pytest

from proxpda import FactorShard
from tests.proxpda.lockstep import Lockstep
from tests.proxpda.optimality.test_consensus import PAPER_METHODS

RANK = 2


def restated_run(seed, method, rounds, decades):
    """The outcome, and how far the worst feature's fit is from the best, as a share of its size."""
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(6, RANK)) @ rng.normal(size=(RANK, 24)) + 0.1 * rng.normal(
        size=(6, 24)
    )
    # The two largest features are alike in size, so that the best fit is well determined.
    units = np.append([1.0, 0.5], 10 ** rng.uniform(-decades, 0, 4)) * 10 ** rng.uniform(-6, 6)
    table *= units[:, None]
    axes = np.linalg.svd(table, full_matrices=False)[2][:RANK]
    best = table @ axes.T @ axes
    shards = [FactorShard(columns, RANK) for columns in np.hsplit(table, 3)]
    run = Lockstep(shards, nx.cycle_graph(3), method)
    outcome = run.run(rounds)
    found = [step.solution(state) for step, state in zip(run.steps, run.states, strict=True)]
    fit = np.hstack([own["x"].reshape(-1, RANK) @ own["codes"] for own in found])
    return outcome, (np.linalg.norm(fit - best, axis=1) / np.linalg.norm(table, axis=1)).max()


@pytest.mark.parametrize("seed", range(4))
def test_the_default_arrives_in_every_feature(seed):
    outcome, error = restated_run(seed, None, 1000, decades=3)
    assert outcome.status == "converged", outcome.message
    assert error < 1e-4


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_no_method_converges_falsely(method):
    for seed in range(10, 13):
        outcome, error = restated_run(seed, method, 200, decades=12)
        assert outcome.status != "converged" or error < 1e-4, seed
