"""Economic dispatch beside a central solution, and the lasso beside scikit-learn.

Both use the default settings and the data's own units.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx
import numpy as np
from scipy.optimize import brentq
from sklearn.linear_model import ElasticNet, LogisticRegression

import proxmesh
from benchmarks.runs import PUBLIC_DATA
from proxpda import CoupledBlock
from proxpda.arrays import Array
from proxpda.objectives import Composite

RING, ROUNDS_MAX = 12, 5000
#: Each table's kind of model, and the penalty's weight.
TABLES = {
    "winequality-red.csv": ("least-squares", 0.02),
    "ionosphere.csv": ("logistic", 0.02),
    "spambase.data": ("logistic", 0.01),
}


class Cost:
    def __init__(self, square: Array, slope: Array) -> None:
        self.dim, self._square, self._slope = len(slope), square, slope

    def value(self, output: Array) -> float:
        return float(self._square @ output**2 + self._slope @ output)

    def gradient(self, output: Array) -> Array:
        return 2 * self._square * output + self._slope


def block(generators: Array, demand: float) -> CoupledBlock:
    """Rows are (least, most, c₂, c₁). An agent with none gets one that is fixed at 0."""
    rows = generators if len(generators) else np.zeros((1, 4))
    limited = Composite(Cost(rows[:, 2], rows[:, 3]), bounds=rows[:, :2])
    return CoupledBlock(limited, np.ones((1, len(rows))), [demand])


def least_cost(generators: Array, demand: float) -> float:
    """By bisection on the price. Generators whose cost is just that price supply what is left."""
    low, high, square, slope = generators.T

    def outputs(price: float) -> Array:
        return np.asarray(np.clip((price - slope) / np.maximum(2 * square, 1e-100), low, high))

    price = brentq(lambda p: outputs(p).sum() - demand, -1e5, 1e5, xtol=1e-13, maxiter=500)
    found = outputs(price)
    return Cost(square, slope).value(found) + float(price * (demand - found.sum()))


def dispatch(path: Path) -> None:
    case = path.name.removesuffix("_generators.csv")
    table, branches, loads = (
        np.loadtxt(path.with_name(f"{case}_{part}.csv"), delimiter=",", skiprows=1)
        for part in ("generators", "branches", "loads")
    )
    demand, grid = loads[:, 1].sum(), nx.empty_graph(loads[:, 0].astype(int).tolist())
    grid.add_edges_from(branches.astype(int).tolist())
    for costs in ("quadratic", "linear") if table[:, 3].any() else ("linear",):
        rows = table[:, 1:5] * [1, 1, costs == "quadratic", 1]
        on_ring = [(rows[agent::RING], demand / RING) for agent in range(RING)]
        on_grid = [(rows[table[:, 0] == bus], load) for bus, load in loads]
        for name, graph, shares in ("ring", nx.cycle_graph(RING), on_ring), ("grid", grid, on_grid):
            blocks = [block(*share) for share in shares]
            result = proxmesh.solve(blocks, graph, backend="sim", max_rounds=ROUNDS_MAX)
            within = all(
                ((own[:, 0] <= x) & (x <= own[:, 1])).all()
                for (own, _), x in zip(shares, result.blocks.values(), strict=True)
            )
            print(
                f"{case:16} {costs:10} {name} {result.status:10} {result.rounds:5} rounds"
                f"  cost {(result.objective or 0) / least_cost(rows, demand) - 1:8.0e}"
                f"  balance {result.x.sum() / demand - 1:8.0e}  limits hold: {within}",
                flush=True,
            )


def lasso(name: str, kind: str, weight: float, folder: Path) -> None:
    lines = (PUBLIC_DATA / "tables" / name).read_text().replace(";", ",").splitlines()
    cells = np.array([line.split(",") for line in lines if line and line[0] in "-.0123456789"])
    features, labels = cells[:, :-1].astype(float), cells[:, -1]
    features = features[:, features.std(axis=0) > 0]
    target = labels.astype(float) if kind == "least-squares" else labels == max(labels)
    np.savetxt(data := folder / "rows.csv", np.c_[features, target], delimiter=",")
    for ratio in 1.0, 0.5:
        model = ElasticNet(alpha=weight, l1_ratio=ratio, tol=1e-14, max_iter=10**6)
        if kind == "logistic":
            strength = 1 / (weight * len(target))
            model = LogisticRegression(
                C=strength, l1_ratio=ratio, solver="saga", tol=1e-10, max_iter=10**5, random_state=0
            )
        spread = features.std(axis=0)
        wanted = model.fit((features - features.mean(axis=0)) / spread, target).coef_.ravel()
        penalty = {"kind": "elastic-net", "weight": weight, "l1_ratio": ratio}
        for graph in "ring:6", PUBLIC_DATA / "topologies" / "Abilene.gml":
            problem = {"kind": kind, "data": data, "penalty": penalty}
            result = proxmesh.run({"topology": str(graph), "problem": problem}, backend="sim")
            found = np.array(list(result.details["coefficients"].values())) * spread
            print(
                f"{name:20} l1_ratio {ratio} {Path(graph).stem:8} {result.status:10}"
                f"{result.rounds:5} rounds  largest difference {np.abs(found - wanted).max():.0e}"
                f"  the same {(wanted == 0).sum()} zeros: {((found == 0) == (wanted == 0)).all()}",
                flush=True,
            )


def main() -> None:
    if not (PUBLIC_DATA / "power").is_dir():
        print("skipped: PROXMESH_DATA does not name the folder of public data")
        return
    with TemporaryDirectory() as folder:
        for name, (kind, weight) in TABLES.items():
            lasso(name, kind, weight, Path(folder))
    for path in sorted((PUBLIC_DATA / "power").glob("*_generators.csv"), reverse=True):
        dispatch(path)
