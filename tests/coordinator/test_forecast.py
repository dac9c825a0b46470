"""The estimate of the rounds left."""

import numpy as np
import pytest

from coordinator.forecast import rounds_left
from tests.system.faults.jobs import ring


def test_a_geometric_fall_is_extended():
    assert rounds_left(0.9 ** np.arange(100.0), 0.9**400, 10_000) == 300


def test_the_round_limit_bounds_it():
    assert rounds_left(0.9 ** np.arange(100.0), 0.9**400, 150) == 50
    assert rounds_left(np.ones(3), 0, 150) == 147


@pytest.mark.parametrize(
    "gaps", [np.ones(100), 1.1 ** np.arange(100.0), np.zeros(100), np.full(100, np.nan), np.ones(5)]
)
def test_no_fall_gives_no_estimate(gaps):
    assert rounds_left(gaps, None, 10_000) is None


@pytest.mark.parametrize("tolerance", [1e-12, None])
def test_halfway_through_a_run_it_is_right_within_a_factor_of_two(tolerance):
    result = ring(beta=12.0, tolerance=tolerance, max_rounds=10_000)
    half = result.rounds // 2
    assert result.status == "converged"
    assert half / 2 < rounds_left(result.history["gap"][:half], tolerance, 10_000) < 2 * half
