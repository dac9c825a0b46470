"""Graphs by name, such as `ring:8`. Random ones are seeded, and drawn again until connected."""

import itertools
import math
import random
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from proxmesh.data.topology.graph import GraphBuilder, parts_of, require_size
from proxmesh.files.limits import AGENTS_MAX
from proxpda.errors import InputError
from proxpda.wording import counted, quoted, suggestion

DRAWS_MAX = 100
#: Fewer draws are made of a large graph, so that a hopeless one is refused soon.
DRAWN_ITEMS_MAX = 1_000_000

Edges = Iterable[tuple[int, int]]


@dataclass(frozen=True)
class GraphSpec:
    """A graph that is not built yet, so that its size can be refused first."""

    agents: int
    edges: float
    #: Gives the edges, or a networkx graph on the nodes 0, 1, ….
    draw: Callable[[random.Random], Any]


def _networkx() -> Any:
    import networkx

    return networkx


def _require(condition: bool, rule: str) -> None:
    if not condition:
        raise ValueError(rule)


def _path(n: int) -> GraphSpec:
    return GraphSpec(n, n, lambda _: itertools.pairwise(range(n)))


def _ring(n: int) -> GraphSpec:
    return _torus(1, n)


def _star(n: int) -> GraphSpec:
    return GraphSpec(n, n, lambda _: ((0, leaf) for leaf in range(1, n)))


def _complete(n: int) -> GraphSpec:
    return GraphSpec(n, n * (n - 1) / 2, lambda _: itertools.combinations(range(n), 2))


def _lattice(rows: int, columns: int, wrap: bool) -> GraphSpec:
    def edges(_: random.Random) -> Edges:
        for row, column in itertools.product(range(rows), range(columns)):
            node = row * columns + column
            if column + 1 < columns or (wrap and columns > 2):
                yield node, row * columns + (column + 1) % columns
            if row + 1 < rows or (wrap and rows > 2):
                yield node, (row + 1) % rows * columns + column

    return GraphSpec(rows * columns, 2 * rows * columns, edges)


def _grid(rows: int, columns: int) -> GraphSpec:
    return _lattice(rows, columns, wrap=False)


def _torus(rows: int, columns: int) -> GraphSpec:
    return _lattice(rows, columns, wrap=True)


def _tree(n: int, children: int = 2) -> GraphSpec:
    _require(children >= 1, "a node needs at least one child")
    return GraphSpec(n, n, lambda _: (((node - 1) // children, node) for node in range(1, n)))


def _random_tree(n: int) -> GraphSpec:
    return GraphSpec(n, n, lambda seed: _networkx().random_labeled_tree(n, seed=seed))


def _hypercube(dimension: int) -> GraphSpec:
    n = 2 ** min(dimension, AGENTS_MAX.bit_length())
    bits = [1 << bit for bit in range(n.bit_length() - 1)]
    pairs = ((node, node | bit) for node in range(n) for bit in bits if not node & bit)
    return GraphSpec(n, n * len(bits) / 2, lambda _: pairs)


def _barbell(bell: int, bar: int = 0) -> GraphSpec:
    _require(bell >= 2, "a bell needs at least 2 agents")
    edges = bell * (bell - 1) + bar + 1
    return GraphSpec(2 * bell + bar, edges, lambda _: _networkx().barbell_graph(bell, bar))


def _regular(n: int, degree: int = 3) -> GraphSpec:
    _require(degree < n and n * degree % 2 == 0, "DEGREE must be below N, and N·DEGREE even")

    def draw(seed: random.Random) -> Any:
        networkx = _networkx()
        if degree == 2:  # The only connected one is a ring, which few draws would hit.
            order = seed.sample(range(n), n)
            return itertools.pairwise([*order, order[0]])
        if 2 * degree > n:  # Pairing at random almost never finishes a dense graph.
            return networkx.complement(networkx.random_regular_graph(n - 1 - degree, n, seed))
        return networkx.random_regular_graph(degree, n, seed)

    return GraphSpec(n, n * degree / 2, draw)


def _erdos_renyi(n: int, probability: float | None = None) -> GraphSpec:
    # The default is twice the threshold at which the graph becomes connected.
    chance = min(1.0, 2 * math.log(n + 1) / max(n, 1)) if probability is None else probability
    _require(chance <= 1, "P must be at most 1")
    edges = chance * n * (n - 1) / 2
    return GraphSpec(n, edges, lambda seed: _networkx().fast_gnp_random_graph(n, chance, seed))


def _geometric(n: int, radius: float | None = None) -> GraphSpec:
    reach = math.sqrt(2 * math.log(n + 1) / (math.pi * max(n, 1))) if radius is None else radius
    edges = min(1.0, math.pi * min(reach, 1) ** 2) * n * (n - 1) / 2
    return GraphSpec(n, edges, lambda seed: _networkx().random_geometric_graph(n, reach, seed=seed))


def _small_world(n: int, near: int = 4, rewired: float = 0.1) -> GraphSpec:
    _require(2 <= near < n and near % 2 == 0, "K must be even, at least 2 and below N")
    _require(rewired <= 1, "P must be at most 1")
    edges = n * near / 2
    return GraphSpec(
        n, edges, lambda seed: _networkx().watts_strogatz_graph(n, near, rewired, seed)
    )


#: Each generator's function and its arguments; P and RADIUS may be fractions.
GENERATORS: dict[str, tuple[Callable[..., GraphSpec], str]] = {
    "ring": (_ring, "N"),
    "path": (_path, "N"),
    "star": (_star, "N"),
    "complete": (_complete, "N"),
    "grid": (_grid, "ROWSxCOLUMNS"),
    "torus": (_torus, "ROWSxCOLUMNS"),
    "tree": (_tree, "N[,CHILDREN]"),
    "random-tree": (_random_tree, "N"),
    "hypercube": (_hypercube, "DIMENSION"),
    "barbell": (_barbell, "BELL[,BAR]"),
    "regular": (_regular, "N[,DEGREE]"),
    "erdos-renyi": (_erdos_renyi, "N[,P]"),
    "geometric": (_geometric, "N[,RADIUS]"),
    "small-world": (_small_world, "N[,K[,P]]"),
}
_ALIASES = {
    "cycle": "ring",
    "line": "path",
    "random-regular": "regular",
    "random-geometric": "geometric",
    "erdős-rényi": "erdos-renyi",
    "watts-strogatz": "small-world",
}


def generate(spec: str, seed: int) -> GraphBuilder:
    origin = f"topology {quoted(spec)}"
    graph = _parse(spec, origin)
    require_size(graph.agents, graph.edges, origin)
    generator = random.Random(seed)
    draws = max(1, min(DRAWS_MAX, int(DRAWN_ITEMS_MAX / (1 + graph.agents + graph.edges))))
    for _ in range(draws):
        drawn = graph.draw(generator)
        edges = list(getattr(drawn, "edges", drawn))
        if len(parts_of(graph.agents, edges)) <= 1:
            break
    else:
        raise InputError(f"{origin} was disconnected in {counted(draws, 'draw')}; make it denser")
    builder = GraphBuilder(origin)
    for node in range(graph.agents):
        builder.declare(str(node), drawn.nodes[node] if hasattr(drawn, "nodes") else None)
    for one, other in edges:
        builder.link(str(one), str(other))
    return builder


def _parse(spec: str, origin: str) -> GraphSpec:
    written, _, arguments = spec.lower().partition(":")
    name = re.sub(r"[\s_]+", "-", written.strip())
    name = _ALIASES.get(name, name)
    if name not in GENERATORS:
        hint = suggestion(name, GENERATORS, most=len(GENERATORS))
        raise InputError(f"{origin}: unknown generator {quoted(written)}; {hint}")
    describe, usage = GENERATORS[name]
    names = re.findall("[A-Z]+", usage)
    required = len(re.findall("[A-Z]+", usage.partition("[")[0]))
    words = [word.strip() for word in re.split("[,:x×]", arguments)]
    try:
        _require(required <= len(words) <= len(names), "wrong number of arguments")
        return describe(*map(_argument, words, names))
    except ValueError as error:
        raise InputError(f"{origin}: {error}; write {name}:{usage}") from None


def _argument(word: str, name: str) -> float:
    if name in ("P", "RADIUS"):
        _require(bool(re.fullmatch(r"(\d+\.?\d*|\.\d+)(e-\d+)?", word)), f"{name} must be a number")
        return float(word)
    _require(word.isdecimal() and len(word) < 100, f"{name} must be a whole number")
    return int(word)
