"""The roots of the checks' trees, against networkx."""

import networkx as nx
import pytest

from proxpda import tree


def second_root_of(graph):
    return tree.second_root(len(graph), list(graph.edges))


@pytest.mark.parametrize("seed", range(20))
def test_no_node_of_a_small_graph_has_a_shorter_crossing(seed):
    graph = nx.connected_watts_strogatz_graph(5 + seed, 2 + seed % 3, 0.3, seed=seed)
    centre, found = tree.centre(len(graph), list(graph.edges))[0], second_root_of(graph)
    hops = nx.floyd_warshall_numpy(graph)
    crossings = (hops[centre] + hops).max(axis=1)
    assert found.crossing == crossings[found.node] == crossings.min()
    assert found.height == nx.eccentricity(graph, found.node)
    expected = list(zip(hops[centre], hops[found.node], strict=True))
    assert tree.depths(len(graph), list(graph.edges)) == expected


@pytest.mark.parametrize(
    ("graph", "crossing"),
    [(nx.cycle_graph(200), 100), (nx.cycle_graph(201), 101), (nx.path_graph(200), 199)],
)
def test_a_large_ring_is_crossed_in_half_its_length(graph, crossing):
    assert second_root_of(graph).crossing == crossing
