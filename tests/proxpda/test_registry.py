"""Which method a run gets, and what each refuses."""

import autograd.numpy as anp
import networkx as nx
import numpy as np
import pytest

import proxmesh
from proxpda import CoupledBlock, Method
from proxpda.registry import METHODS
from tests.proxpda.steps.stochastic.problems import METHOD, Noisy, noisy, train
from tests.support import cli, write_run


class Exact(Noisy):
    def gradient(self, x):
        return x - self.centre


class Traceable(Noisy):
    def value(self, x):
        return anp.sum((x - self.centre) ** 2) / 2


class Opaque(Noisy):
    def value(self, x):
        return float(np.asarray(x - self.centre, dtype=float).dot(x - self.centre)) / 2


class Shaky(Noisy):
    def gradient(self, x):
        self.rng = getattr(self, "rng", np.random.default_rng(0))
        return super().sample_gradient(x, self.rng)


class Unrepeatable(Shaky):
    def sample_gradient(self, x, rng):
        return self.gradient(x)


class Full(Exact):
    sample_gradient = np.zeros(3)


def test_the_public_enum_is_the_papers_five():
    assert len(Method) == 5
    assert METHODS.keys() >= {*Method, METHOD}


@pytest.mark.parametrize(
    ("kind", "method"),
    [(Exact, "prox-pda"), (Traceable, "prox-pda"), (Full, "prox-pda"), (Opaque, METHOD)],
)
def test_minibatches_are_the_default_only_where_there_is_no_gradient(kind, method):
    assert train(noisy(2, kind=kind), method=None, max_rounds=5).method == method


@pytest.mark.parametrize("method", [None, *Method])
def test_the_papers_methods_refuse_a_random_gradient_and_bits(method):
    with pytest.raises(proxmesh.InputError, match=f"two different results.*{METHOD}"):
        train(noisy(2, kind=Shaky), method=method)
    with pytest.raises(proxmesh.InputError, match=f"`bits`.*{METHOD}"):
        train(noisy(2, kind=Exact), method=method, bits=4)


@pytest.mark.parametrize(
    ("objectives", "options", "message"),
    [
        (noisy(2, kind=Full), {}, "has no sample_gradient"),
        (noisy(2, kind=Unrepeatable), {}, "draw all its randomness from `rng`"),
        ([CoupledBlock(one, np.eye(3), np.ones(3)) for one in noisy(2)], {}, "CoupledBlock"),
        (noisy(2), {"beta": "theory"}, "a number or auto"),
        (noisy(2), {"bits": 1}, "bits"),
        (noisy(2), {"bits": 17}, "bits"),
        (noisy(2), {"local_steps": 0}, "local_steps"),
        (noisy(2), {"learning_rate": "fast"}, "learning_rate"),
        (noisy(2), {"method": "prox-pda"} | {"local_steps": 2}, METHOD),
        ([*noisy(1, kind=Exact), *noisy(1, kind=Opaque)], {"method": None}, "name the method"),
    ],
)
def test_what_cannot_work_is_refused_by_name(objectives, options, message):
    with pytest.raises(proxmesh.InputError, match=message):
        train(objectives, nx.path_graph(2), **options)


def test_a_batch_size_that_cannot_be_followed_is_mentioned():
    assert "batch_size was not used" in train(noisy(2), batch_size=8, max_rounds=5).message


def test_check_describes_the_steps(tmp_path):
    problem = {"kind": "logistic", "data": "sklearn:breast_cancer"}
    algorithm = {"name": METHOD, "bits": 4, "batch_size": 8, "learning_rate": "auto"}
    said = cli(
        "check", write_run(tmp_path, topology="ring:3", problem=problem, algorithm=algorithm)
    )
    assert "5 minibatch steps of 8 rows a round, learning rate auto" in said.stdout
