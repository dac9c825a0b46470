import gzip
import json
import pickle

import networkx as nx
import numpy as np
import pytest

from proxmesh.data.topology import from_networkx, topology_of
from proxmesh.runfile import parse
from proxpda.errors import InputError

#: A triangle with a tail.
EDGES = ((0, 1), (0, 2), (1, 2), (2, 3))
LIST = "0 1\n0 2\n1 2\n2 3\n"
MATRIX = "0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n"
GML = """Creator "by hand"
graph
[
  node [ id 0 label "Zürich" Longitude 8.5 Latitude 47.4 ]
  node [ id 1 label "None" ] node [ id 2 label "None" ] node [ id 3 label "Gary
?" ]
  edge [ source 0 target 1 ] edge [ source 1 target 0 ] edge [ source 0 target 2 ]
  edge [ source 1 target 2 ] edge [ source 2 target 3 ] edge [ source 3 target 3 ]
]"""
GRAPH = nx.Graph(EDGES)
GRAPHML = "\n".join(nx.generate_graphml(GRAPH))


@pytest.fixture
def topology(tmp_path):
    def topology(section, seed=0):
        run = {"topology": section, "problem": {"kind": "quadratic"}, "seed": seed}
        return topology_of(parse(run, tmp_path))

    return topology


@pytest.fixture
def read(tmp_path, topology):
    def read(content, **options):
        (tmp_path / "graph").write_bytes(content.encode() if isinstance(content, str) else content)
        return topology({"file": "graph", **options})

    return read


SAME_GRAPH = {
    "edge list": LIST,
    "snap": "# Nodes: 4\r\n# From\tTo\r\n0\t1\r\n1\t0\r\n0\t2\r\n1 2\r\n2\t3\r\n3\t3\r\n",
    "percent comments": "% sym\n" + LIST,
    "comments after edges": LIST.replace("\n", " # a link\n"),
    "commas": LIST.replace(" ", ", "),
    "semicolons and weights": LIST.replace(" ", ";").replace("\n", ";0,5\n"),
    "header": "a b\n" + LIST,
    "title and header": "Our backbone network\nsource,target\n" + LIST.replace(" ", ","),
    "named columns": "id,to,from\n7,1,0\n8,2,0\n9,2,1\n10,3,2\n",
    "group titles": "Ends,,Link\nfrom,to,length\n,,km\n" + LIST.replace(" ", ","),
    "totals": "from,to,km\n0,1,5\n0,2,5\n1,2,5\n2,3,5\nTotal,,20\n",
    "markdown fence": f"```text\n{LIST}```\n",
    "weights": LIST.replace("\n", " 2\n"),
    "some weights": LIST.replace("1 2", "1 2 0.5"),
    "arrows": LIST.replace(" ", " -> "),
    "networkx attributes": LIST.replace("\n", " {'weight': 1, 'kind': 'fibre'}\n"),
    "savetxt": "".join(f"{one:.18e} {other:.18e}\n" for one, other in EDGES),
    "utf-16": LIST.encode("utf-16"),
    "gzip": gzip.compress(LIST.encode()),
    "matrix": MATRIX,
    "weighted matrix": MATRIX.replace("1", "2.5").replace(" ", ","),
    "upper triangle": "0 1 1 0\n0 0 1 0\n0 0 0 1\n0 0 0 0\n",
    "labelled matrix": ",0,1,2,3\n0,0,1,1,0\n1,1,0,1,0\n3,0,0,1,0\n2,1,1,0,1\n",
    "matrix with blanks": ",0,1,2,3\n0,,1,1,\n1,1,,1,\n2,1,1,,1\n3,,,1,\n",
    "matrix with totals": ",0,1,2,3\n0,,1,1,\n1,1,,1,\n2,1,1,,1\n3,,,1,\nSum,2,2,3,1\n",
    "gml": GML,
    "gml that is a multigraph": "\n".join(nx.generate_gml(nx.MultiGraph([*EDGES, (0, 1)]))),
    "gml in a code page": GML.encode("cp1252"),
    "graphml": GRAPHML,
    "graphml in utf-16": ('\n<?xml version="1.0" encoding="UTF-16"?>' + GRAPHML).encode("utf-16"),
    "node-link": json.dumps(nx.node_link_data(GRAPH, edges="edges")),
    "json under a comment": "// exported\n" + json.dumps({"links": EDGES}),
    "d3": json.dumps({"nodes": [{}] * 4, "links": [{"source": a, "target": b} for a, b in EDGES]}),
}


@pytest.mark.parametrize("form", SAME_GRAPH)
def test_every_form_gives_the_same_graph(read, form):
    found = read(SAME_GRAPH[form])
    assert (found.agents, found.edges) == (("0", "1", "2", "3"), EDGES)


def test_binary_and_matrix_market_matrices(read, topology, tmp_path):
    np.save(tmp_path / "graph.npy", nx.to_numpy_array(GRAPH))
    assert topology("graph.npy").edges == EDGES
    market = "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 4\n2 1\n3 1\n3 2\n4 3\n"
    assert read(market).edges == EDGES


def test_what_was_merged_is_said_and_labels_are_kept(read, caplog):
    found = read(GML)
    assert found.notes == ("merged 1 parallel or reversed edge", "ignored 1 self loop")
    assert "1 self loop" in caplog.text
    assert (found.labels["0"], found.positions) == ("Zürich", {"0": (8.5, 47.4)})
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    ("content", "agents"),
    [
        ("no 010\n010 10\n", ("no", "010", "10")),
        ("New York,Router 1\nRouter 1,Router 2\n", ("New York", "Router 1", "Router 2")),
        ("New York\tBoston\nBoston\tSan Jose\n", ("New York", "Boston", "San Jose")),
        ('"New York" Boston\n', ("New York", "Boston")),
        ("Source,Target\nb,a\na,c\n", ("b", "a", "c")),
        ("source target\ntarget sink\n", ("source", "target", "sink")),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", ("a", "b", "c")),
        (",A,B,C\na,0,1,0\nb,1,0,1\nc,0,1,0\n", ("a", "b", "c")),
        ("1 2 5\n2 3 1\n3 1 2\n", ("1", "2", "3")),
        ("0 1\n1 2\n", ("0", "1", "2")),
        ("1,2,0.5\n2,3,0.5\nsum,3,0.5\n", ("1", "2", "3", "sum")),
        ("alone\n", ("alone",)),
    ],
)
def test_agents_keep_their_names_and_order(read, content, agents):
    assert read(content).agents == agents


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no agents"),
        ("a b\nb c\nd e\nf f\n", "3 parts, of sizes 3, 2, 1.*'f'.*largest"),
        ("a b\nb\nb c\n", "line 2: an edge needs two agents"),
        ("New York Boston\nBoston Salem\n", "line 1: these cells.*quotes"),
        ("0 1 2\n1 2\n2 3\n", "line 1: these cells"),
        ("0 1 1\n1 0 1\n1 1 0\n0 1 0\n", "square matrix"),
        ("0 1 2\n1 0 3\n2 1 0\n", "topology.layout"),
        (",x,y,z\na,0,1,1\nb,1,0,1\nc,1,1,0\n", "square matrix"),
        (",a,b,c\na,0,1,1\nb,1,0,#REF!\nc,1,1,0\n", "line 3: '#REF!' is not a number"),
        (GML.replace("target 3 ]", "target 9 ]"), "GML.*9"),
        (GML.replace("id 1", "id 0"), "duplicated"),
        (GML[:-1], "not a readable GML"),
        ("graph [" + "a [" * 10_000, "nested more than"),
        (GRAPHML.replace('target="3"', 'target="9"'), "'9', which is not among the nodes"),
        (GRAPHML[:-5], r"not a readable GraphML.*line \d"),
        ('<!DOCTYPE g [<!ENTITY a "b">]>' + GRAPHML, "entities"),
        ("<html/>", "not GraphML"),
        ("[" * 100_000, "nested too deeply"),
        ('{"nodes": []}', "node-link"),
        ('{"links": [], "links": []}', "repeated"),
        ("digraph G {\n a -> b\n}", "DOT"),
    ],
    ids=range(21),
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=f"graph.*{message}"):
        read(content)


@pytest.mark.parametrize("twin", ["BERN", "Bern.", "Ｂｅｒｎ"])
def test_names_that_look_alike_get_a_note(read, twin):
    assert f"took 'Bern' and '{twin}' as two agents" in read(f"Bern Oslo\nOslo {twin}\n").notes


def test_options(read):
    largest = read("x y\na b\nb c\nz z\n", largest=True)
    assert (largest.agents, largest.edges) == (("a", "b", "c"), ((0, 1), (1, 2)))
    assert "3 of 6 nodes" in largest.notes[-1]
    assert read("left right\na b\n", header=True).agents == ("a", "b")
    assert len(read("0 1 2\n1 0 3\n2 1 0\n", layout="matrix").edges) == 3
    assert len(read("0 1 2\n1 0 3\n2 1 0\n", layout="edges").edges) == 2


def test_inline_edges_and_networkx(topology):
    assert topology({"edges": [[3, "a"]]}).agents == ("3", "a")
    assert topology({"agents": ["b", "a"], "edges": [["a", "b"]]}).agents == ("b", "a")
    assert topology({"agents": ["alone"]}).edges == ()
    assert from_networkx(nx.MultiDiGraph([*EDGES, (1, 0)])).edges == EDGES
    with pytest.raises(InputError, match="two nodes have the id '1'"):
        from_networkx(nx.Graph([(1, "1")]))


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("ring:1", nx.empty_graph(1)),
        ("ring:2", nx.path_graph(2)),
        ("Ring: 7", nx.cycle_graph(7)),
        ("path:5", nx.path_graph(5)),
        ("star:5", nx.star_graph(4)),
        ("complete:5", nx.complete_graph(5)),
        ("grid:3x4", nx.grid_2d_graph(3, 4)),
        ("torus:3x4", nx.grid_2d_graph(3, 4, periodic=True)),
        ("tree:13,3", nx.balanced_tree(3, 2)),
        ("hypercube:3", nx.hypercube_graph(3)),
        ("barbell:4,2", nx.barbell_graph(4, 2)),
        ("regular:30,2", nx.cycle_graph(30)),
        ("regular:6,5", nx.complete_graph(6)),
    ],
)
def test_fixed_generators(topology, spec, expected):
    found = topology(spec)
    graph = nx.empty_graph(len(found.agents))
    graph.add_edges_from(found.edges)
    assert nx.is_isomorphic(graph, expected)
    assert found.notes == ()


@pytest.mark.parametrize(
    "spec",
    [
        *("regular:30,3", "geometric:30", "geometric:30,0.3", "Erdős-Rényi:30"),
        *("erdos_renyi:30,0.1", "small-world:30,4,0.3", "random-tree:30"),
    ],
)
def test_random_generators_are_seeded_and_connected(topology, spec):
    graph = nx.Graph(topology(spec).edges)
    assert len(graph) == 30
    assert nx.is_connected(graph)
    assert topology(spec) == topology(spec) != topology(spec, seed=1)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("rign:8", "did you mean 'ring'"),
        ("grid:4", "write grid:ROWSxCOLUMNS"),
        ("ring:-3", "whole number"),
        ("ring:0", "no agents"),
        ("regular:5,3", "even"),
        ("erdos-renyi:40,0.001", "disconnected in 100 draws"),
        ("complete:5000", "limit of 1,000,000 edges"),
        ("hypercube:1000000000", "limit of 100,000 agents"),
        ("missing.gml", "no such file"),
    ],
)
def test_bad_generators(topology, spec, message):
    with pytest.raises(InputError, match=message):
        topology(spec)


def public_graph(folder, name, **options):
    run = {"topology": {"file": name, **options}, "problem": {"kind": "quadratic"}}
    return topology_of(parse(run, folder / "topologies"))


@pytest.mark.parametrize(
    ("name", "agents", "edges"),
    [
        ("Arpanet196912", 4, 4),
        ("Abilene", 11, 14),
        ("Airtel", 16, 26),
        ("Geant2012", 40, 61),
        ("Cogentco", 197, 243),
        ("Kdl", 754, 895),
    ],
)
def test_topology_zoo(public_data, name, agents, edges):
    found = public_graph(public_data, f"{name}.gml")
    assert (len(found.agents), len(found.edges)) == (agents, edges)
    assert found.positions
    assert public_graph(public_data, f"{name}.graphml") == found


@pytest.mark.parametrize(
    ("name", "parts", "largest", "nodes"),
    [
        ("DeutscheTelekom.gml", 4, 30, "39"),
        ("DeutscheTelekom.graphml", 4, 30, "39"),
        ("CA-GrQc.txt", 355, 4158, "5,242"),
    ],
)
def test_disconnected_graphs(public_data, name, parts, largest, nodes):
    with pytest.raises(InputError, match=f"{parts} parts, of sizes {largest}, "):
        public_graph(public_data, name)
    found = public_graph(public_data, name, largest=True)
    assert len(found.agents) == largest
    assert f"of {nodes} nodes" in found.notes[-1]
