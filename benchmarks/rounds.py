"""Rounds to the error 1e-10 by default, against tree Newton, EXTRA and gradient tracking."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import networkx as nx
import numpy as np
from sklearn.datasets import load_svmlight_file

import proxmesh
from benchmarks import baselines, rounds_plot, tree_newton
from benchmarks.baselines import TARGET, StackedLogistic
from benchmarks.runs import PUBLIC_DATA
from proxpda.objectives import Logistic, Penalty
from tests.proxpda.lockstep import Lockstep

#: Tables and graphs on which every method is run.
CASES = [
    (table, graph) for table in ("heart_scale", "wdbc.csv") for graph in ("Abilene", "Geant2012")
]
#: Harder ones, on which tuning a first-order method would take too long.
NEWTON_CASES = [
    ("spambase.data", "star:8"),
    ("spambase.data", "complete:8"),
    ("spambase.data", "Bics"),
    ("ionosphere.csv", "Bics"),
    ("banknote_authentication.csv", "path:16"),
    ("banknote_authentication.csv", "Uninett2010"),
]
OURS, NEWTON = "proxmesh, default", "tree Newton"
EXTRA, TRACKING = "EXTRA, tuned", "gradient tracking, tuned"
_GENERATED = {
    "star:8": nx.star_graph(7),
    "complete:8": nx.complete_graph(8),
    "path:16": nx.path_graph(16),
}
PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "rounds.svg"
_WEIGHT = 0.01
_FILES = sorted(
    {f"tables/{table}" for table, _ in CASES + NEWTON_CASES}
    | {f"topologies/{graph}.gml" for _, graph in CASES + NEWTON_CASES if graph not in _GENERATED}
)
_HOW_TO_FETCH = """\
The rounds benchmark is skipped, because it needs public data. Set PROXMESH_DATA to a folder with
  tables/heart_scale        from the LIBSVM distribution (Chang and Lin)
  tables/wdbc.csv           Breast Cancer Wisconsin (Diagnostic), from the UCI repository: a header
                            line, then id, diagnosis (B or M) and 30 features
  tables/spambase.data, ionosphere.csv, banknote_authentication.csv
                            from the UCI repository: no header, and the label last
  topologies/Abilene.gml, Geant2012.gml, Bics.gml, Uninett2010.gml
                            from the Internet Topology Zoo"""


@dataclass(frozen=True)
class Effort:
    """What a method spent until it arrived. Work is the mean over agents."""

    #: The error after each exchange.
    errors: list[float]
    #: Sent over one edge in one direction, without headers.
    numbers: float
    gradients: float
    hessians: float = 0.0

    @property
    def rounds(self) -> int:
        return len(self.errors)


class _Counted(Logistic):
    """Counts the calls of all agents in one tally."""

    calls: Counter[str]

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        self.calls["gradients"] += 1
        return super().value_and_gradient(x)

    def hessian(self, x: np.ndarray) -> np.ndarray:
        self.calls["hessians"] += 1
        return super().hessian(x)


def main() -> None:
    if missing := [name for name in _FILES if not (PUBLIC_DATA / name).is_file()]:
        print(f"{_HOW_TO_FETCH}\nNot found in {PUBLIC_DATA.resolve()}: {', '.join(missing)}")
        return
    print(f"{'':26}{'rounds':>8}{'kB a link':>11}{'gradients':>11}{'Hessians':>10}")
    cases = {}
    for table, topology in CASES + NEWTON_CASES:
        name, first_order = f"{Path(table).stem}, {topology}", (table, topology) in CASES
        rows, graph = read_case(PUBLIC_DATA, table, topology)
        cases[name] = efforts = compare(rows, graph, first_order=first_order)
        print(name)
        for method, effort in efforts.items():
            print(
                f"  {method:24}{effort.rounds:8,}{effort.numbers * 8 / 1000:11,.1f}"
                f"{effort.gradients:11,.0f}{effort.hessians:10,.0f}"
            )
    for rival in TRACKING, EXTRA, NEWTON:
        ratios = [one[rival].rounds / one[OURS].rounds for one in cases.values() if rival in one]
        print(
            f"{rival} takes {geometric_mean(ratios):.2f} times our rounds "
            f"(geometric mean; {min(ratios):.2f} to {max(ratios):.2f})"
        )
    curves = {
        name: {method: effort.errors for method, effort in efforts.items()}
        for name, efforts in cases.items()
        if EXTRA in efforts
    }
    rounds_plot.draw(curves, PLOT)
    print(f"the plot is in {PLOT}")


def read_case(folder: Path, table: str, topology: str) -> tuple[np.ndarray, nx.Graph]:
    """The standardised rows, each times its label ±1, and the graph."""
    path = folder / "tables" / table
    if not path.suffix:
        sparse, labels = load_svmlight_file(path)
        features = sparse.toarray()
    else:
        cells = np.array(
            [line.split(",") for line in path.read_text().splitlines()[table == "wdbc.csv" :]]
        )
        names, numbers = (
            (cells[:, 1], cells[:, 2:]) if table == "wdbc.csv" else (cells[:, -1], cells[:, :-1])
        )
        features, labels = numbers.astype(float), np.where(names == max(names), 1.0, -1.0)
    features = features[:, features.std(axis=0) > 0]
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    graph = _GENERATED.get(topology) or nx.Graph(
        nx.read_gml(folder / "topologies" / f"{topology}.gml", label="id")
    )
    return features * labels[:, None], graph


def compare(
    signed_rows: np.ndarray, graph: nx.Graph, *, first_order: bool = True
) -> dict[str, Effort]:
    shards = np.array_split(signed_rows, len(graph))
    f = StackedLogistic(shards, _WEIGHT)
    newton = tree_newton.run(signed_rows, _WEIGHT, graph)
    efforts = {
        OURS: default_run(shards, graph),
        NEWTON: Effort(newton.errors, newton.numbers, newton.sweeps, newton.sweeps),
    }
    if not first_order:
        return efforts
    rivals = (EXTRA, baselines.extra, 1), (TRACKING, baselines.gradient_tracking, 2)
    for name, baseline, vectors in rivals:
        errors = baselines.tune(baseline, f, graph).errors
        efforts[name] = Effort(errors, vectors * f.dim * len(errors), len(errors))
    return efforts


def default_run(shards: list[np.ndarray], graph: nx.Graph) -> Effort:
    """The product with no setting given, judged by the baselines' own error."""
    f, total = StackedLogistic(shards, _WEIGHT), sum(map(len, shards))
    penalty, calls = Penalty("nonconvex", _WEIGHT / len(graph)), Counter[str]()
    objectives = [_Counted(rows, np.ones(len(rows)), total, penalty) for rows in shards]
    for objective in objectives:
        objective.calls = calls
    errors: list[float] = []

    def arrived(run: Lockstep) -> bool:
        errors.append(float(f.error(run.x[:, :, None])[0]))
        return errors[-1] < TARGET

    run = Lockstep(objectives, graph)
    # Agents tell each other their start before round 1, and that exchange counts too.
    arrived(run)
    outcome = run.run(watch=arrived)
    if errors[-1] >= TARGET:
        raise RuntimeError(f"the default run did not arrive: {outcome.message}")
    effort = Effort(
        errors,
        f.dim + outcome.numbers / (2 * graph.number_of_edges()),
        calls["gradients"] / len(graph),
        calls["hessians"] / len(graph),
    )
    # The lockstep shows every iterate and a real run only its last, which must be the same.
    real = proxmesh.solve(objectives, graph, backend="sim", max_rounds=outcome.rounds)
    if not f.error(real.x[:, :, None])[0] < TARGET:
        raise RuntimeError("a real run did not arrive in the rounds that the lockstep took")
    return effort


if __name__ == "__main__":
    main()
