"""Rounds after a join and after a warm start, beside those of a run from scratch."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory
from typing import Any

import networkx as nx
import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine, make_classification

import proxmesh
from benchmarks.limits import block
from proxpda.arrays import Array

_SITES = 10
_GRAPHS = {
    "star": nx.star_graph(_SITES - 1),
    "3-regular": nx.random_regular_graph(3, _SITES, seed=1),
    "ring": nx.cycle_graph(_SITES),
    "path": nx.path_graph(_SITES),
}
#: How the rows, or the demand, have grown since the earlier run.
_GROWTH = 1.05
_RIDGE, _LASSO = ({"kind": kind, "weight": 0.01} for kind in ("ridge", "l1"))

#: Takes a graph, the share of today's data that the sites have, and options of `solve` or `run`.
Run = Callable[..., proxmesh.Result]


def main() -> None:
    print("From scratch, after one site in ten joins, and after 5% more rows or demand")
    print("problem", *_GRAPHS, sep=" | ")
    shares = []
    for name, run in _problems():
        found = [_rounds(run, graph) for graph in _GRAPHS.values()]
        print(name, *(", ".join(map(str, cell)) for cell in found), sep=" | ", flush=True)
        shares += [(joined / cold, warm / cold) for cold, joined, warm in found]
    for name, column in zip(("a join", "a warm start"), zip(*shares, strict=True), strict=True):
        over = f"over half in {sum(share > 0.5 for share in column)} of {len(column)}"
        print(f"{name}: {geometric_mean(column):.2f} of the rounds from scratch, and {over}")


def _problems() -> Iterator[tuple[str, Run]]:
    rng = np.random.default_rng(0)
    made_up = make_classification(5_000, 20, n_informative=10, n_redundant=0, random_state=0)
    exposures = rng.normal(size=(3_000, 8))
    counts = exposures, rng.poisson(np.exp(0.3 + exposures @ rng.normal(0, 0.25, 8)))
    for name, kind, table, penalty, method in (
        ("diabetes", "least-squares", load_diabetes(return_X_y=True), _RIDGE, "prox-pda"),
        ("5,000 made-up rows", "logistic", made_up, _RIDGE, "prox-pda"),
        ("the same with a lasso", "logistic", made_up, _LASSO, "prox-pda"),
        ("the same by prox-gpda", "logistic", made_up, _RIDGE, "prox-gpda"),
        ("3,000 made-up counts", "poisson", counts, _RIDGE, "prox-pda"),
        ("breast cancer", "logistic", load_breast_cancer(return_X_y=True), _RIDGE, "prox-pda"),
        ("wine", "multinomial", load_wine(return_X_y=True), _RIDGE, "prox-pda"),
    ):
        rows = np.random.default_rng(0).permutation(np.column_stack(table))
        yield f"{name}, {kind}", partial(_fit, rows, {"kind": kind, "penalty": penalty}, method)
    generators = rng.uniform([0, 50, 0.005, 10], [0, 200, 0.05, 40], (_SITES, 3, 4))
    yield "made-up dispatch", partial(_dispatch, generators, rng.uniform(100, 300, _SITES))


def _fit(
    rows: Array,
    problem: dict[str, Any],
    method: str,
    graph: Any,
    share: float,
    start: proxmesh.Result | None = None,
    **sections: Any,
) -> proxmesh.Result:
    with TemporaryDirectory() as folder:
        for site, own in enumerate(np.array_split(rows, _SITES)):
            np.save(Path(folder, f"{site}.npy"), own[: round(share * len(own))])
        problem = problem | {"data": f"{folder}/{{agent}}.npy"}
        sections |= {"topology": list(graph.edges), "problem": problem, "algorithm": method}
        return proxmesh.run(sections, backend="sim", start=start, progress=False)


def _dispatch(
    generators: Array, demands: Array, graph: Any, share: float, **options: Any
) -> proxmesh.Result:
    count = len(graph) + len(options.get("changes", ()))
    blocks = list(map(block, generators[:count], share * demands))
    return proxmesh.solve(blocks, graph, backend="sim", progress=False, **options)


def _rounds(run: Run, graph: Any) -> tuple[int, int, int]:
    def rounds(result: proxmesh.Result) -> int:
        if result.status != "converged":
            raise RuntimeError(result.message)
        return result.rounds

    last, others = _SITES - 1, graph.subgraph(range(_SITES - 1))
    settled = rounds(run(others, 1.0))
    join = {"at_round": settled, "join": last, "links": list(graph[last])}
    joined = rounds(run(others, 1.0, changes=[join])) - settled
    return rounds(run(graph, 1.0)), joined, rounds(run(graph, 1.0, start=run(graph, 1 / _GROWTH)))
