import pytest

from proxpda.steps.stochastic.coefficients import PULL_MAX, least_proximal


@pytest.mark.parametrize("steps", [1, 5, 50])
@pytest.mark.parametrize("degree_over_mean", [0.1, 0.6, 1, 4, 100])
def test_no_degree_makes_a_round_overshoot_the_neighbours(steps, degree_over_mean):
    paper = 1.7 * degree_over_mean / steps
    proximal, pull = least_proximal(paper, steps), 0.0
    for _ in range(steps):
        pull = (pull + paper) / (1 + proximal)
    assert 0.85 * min(paper * steps, PULL_MAX) <= pull <= PULL_MAX + 1e-9
