"""A run that doesn't converge says what it saw, and what to try."""

import re

import networkx as nx
import numpy as np
import pytest

import proxmesh
from proxpda.objectives import Quadratic, QuadraticForm
from proxpda.steps.factorization import FactorShard
from tests.proxpda.control.problems import cancer, quartics, separable
from tests.proxpda.lockstep import Lockstep

PATH = nx.path_graph(3)
BOWLS = [Quadratic([index, 1.0]) for index in range(3)]


def said(status, rounds, *problem, **settings):
    outcome = Lockstep(*problem, **settings).run(rounds)
    assert outcome.status == status, outcome.message
    return outcome.message


def test_too_short_to_tell():
    assert "too short to show a trend" in said("max_rounds", 10, BOWLS, PATH)


def test_still_falling():
    message = said("max_rounds", 200, BOWLS, PATH, "prox-gpda", beta=10.0)
    before, now = re.search(r"still falling, from (\S+) to (\S+)", message).groups()
    assert float(now) < float(before)
    assert "raise stop.max_rounds, or set algorithm.beta to auto" in message


def test_a_bounded_oscillation():
    message = said("max_rounds", 150, cancer(3, columns=2), PATH, "prox-gpda", beta=0.003)
    assert re.search("stalled or oscillated.*raise algorithm.beta", message)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_separable_classes_run_off_and_never_pass_for_converged(method):
    message = said("max_rounds", 600, separable(3, penalty="none"), PATH, method)
    assert re.search("running off.*ridge or log penalty", message)


def test_the_penalty_that_the_message_advises_helps():
    said("converged", 600, separable(3, penalty="log"), PATH)


def test_a_given_beta_that_blows_up_is_not_changed():
    message = said("diverged", 200, quartics(3), PATH, "prox-gpda", beta=0.5)
    assert re.search(r"agent '\d' .*round \d+, with β = 0.5; raise algorithm.beta", message)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_an_objective_with_no_lower_bound(method):
    hills = [QuadraticForm(-np.eye(2), [index, 1.0]) for index in range(3)]
    assert "no lower bound" in said("diverged", 3000, hills, PATH, method)


def test_shards_of_different_ranks_are_refused():
    shards = [FactorShard(np.ones((4, 6)), rank=2), FactorShard(np.ones((2, 6)), rank=4)]
    with pytest.raises(proxmesh.InputError, match=r"ranks \[2, 4\]"):
        proxmesh.solve(shards, nx.path_graph(2), backend="sim")
