"""A graph's eigenvalues, against their closed forms."""

import networkx as nx
import numpy as np
import pytest

from proxpda.linalg.spectrum import DENSE_AGENTS_MAX, spectrum
from tests.proxpda.lockstep import network_of


@pytest.mark.parametrize("count", [9, DENSE_AGENTS_MAX + 1])
def test_the_spectrum_of_a_path_and_a_star(count):
    path, star = (spectrum(network_of(g)) for g in (nx.path_graph(count), nx.star_graph(count - 1)))
    width = 2 * np.cos(np.pi / count)
    assert list(vars(path).values()) == pytest.approx([2 - width, 2 + width, 2 + width])
    assert list(vars(star).values()) == pytest.approx([1, count, count])
