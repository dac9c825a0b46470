"""A pickle names each class by its module, so the modules of public classes must stay."""

import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import proxmesh
import proxpda
from proxpda.agent import Agent


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((Path(__file__).parent / "1" / "public.pickle").read_bytes())


def test_objectives_keep_their_values(stored):
    values = {
        name: objective.value(np.linspace(0.3, 0.9, objective.dim))
        for name, objective in stored["objectives"].items()
    }
    assert len(values) == 9
    assert values == pytest.approx(stored["values"])


def test_plain_values_are_those_of_today(stored):
    assert stored["schedule"] == proxpda.Schedule(1.0, 0.5)
    assert stored["method"] is proxpda.Method.PROX_GPDA_IP
    assert stored["agent"] == Agent("a", 0, 2, 7)
    assert type(stored["error"]) is proxmesh.InputError
    assert type(stored["result"]) is proxmesh.Result
    assert (stored["result"].rounds, stored["result"].x.shape) == (5, (2, 1))


def test_blocks_and_shards_can_be_solved(stored):
    pair = nx.path_graph(2)
    coupled = proxmesh.solve(stored["blocks"], pair, backend="sim")
    # The nearest point to (1, 3) whose entries sum to 2.
    np.testing.assert_allclose(coupled.x.ravel(), [0, 2], atol=1e-4)
    factorized = proxmesh.solve(stored["shards"], pair, backend="sim", tolerance=0, max_rounds=20)
    assert factorized.success, factorized.message
    assert factorized.history["objective"][-1] < factorized.history["objective"][0]
