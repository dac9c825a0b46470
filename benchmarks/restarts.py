"""Rounds after a join and after a warm start, beside those of a run from scratch."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import networkx as nx
import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes, make_classification

import proxmesh
from proxpda.arrays import Array

_SITES = 10
_GRAPHS = {
    "star": nx.star_graph(_SITES - 1),
    "3-regular": nx.random_regular_graph(3, _SITES, seed=1),
    "ring": nx.cycle_graph(_SITES),
}


def main() -> None:
    made_up = make_classification(5_000, 20, n_informative=10, n_redundant=0, random_state=0)
    tables = {
        "diabetes": ("least-squares", *load_diabetes(return_X_y=True)),
        "5,000 made-up rows": ("logistic", *made_up),
        "breast cancer": ("logistic", *load_breast_cancer(return_X_y=True)),
    }
    print("table, graph, method: from scratch, after one site in ten joins, after 5% more rows")
    for name, (kind, features, labels) in tables.items():
        rows = np.random.default_rng(0).permutation(np.column_stack([features, labels]))
        for shape, graph in _GRAPHS.items():
            print(
                f"{name}, {shape}, prox-pda:", *_rounds(rows, kind, graph, "prox-pda"), flush=True
            )
        if labels is made_up[1]:
            print(f"{name}, ring, prox-gpda:", *_rounds(rows, kind, _GRAPHS["ring"], "prox-gpda"))


def _rounds(rows: Array, kind: str, graph: Any, method: str) -> tuple[int, int, int]:
    with TemporaryDirectory() as folder:
        for site, own in enumerate(np.array_split(rows, _SITES)):
            np.save(Path(folder, f"now-{site}.npy"), own)
            np.save(Path(folder, f"before-{site}.npy"), own[: round(len(own) / 1.05)])

        def run(graph: Any, when: str, start: Any = None, **more: Any) -> proxmesh.Result:
            data, penalty = f"{folder}/{when}-{{agent}}.npy", {"kind": "ridge", "weight": 0.01}
            sections = {
                "topology": list(graph.edges),
                "problem": {"kind": kind, "data": data, "penalty": penalty},
                "algorithm": method,
            }
            result = proxmesh.run(sections | more, backend="sim", start=start, progress=False)
            if result.status != "converged":
                raise RuntimeError(result.message)
            return result

        last, others = _SITES - 1, graph.subgraph(range(_SITES - 1))
        settled = run(others, "now").rounds
        join = {"at_round": settled, "join": last, "links": list(graph[last])}
        joined = run(others, "now", changes=[join]).rounds - settled
        return run(graph, "now").rounds, joined, run(graph, "now", run(graph, "before")).rounds
