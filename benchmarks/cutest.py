"""`minimize` on small linearly constrained CUTEst problems, beside SLSQP and trust-constr.

The problems, Hock and Schittkowski's among them, are those of S2MPJ in `optiprofiler`. Every
solver gets the value and the gradient, its default tolerances, and the same iteration limit.
"""

import csv
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import proxpda
from proxpda.arrays import Array

VARIABLES_MAX, ROWS_MAX, ITERATIONS_MAX = 20, 200, 1000
#: S2MPJ evaluates it so slowly that it would take longer than all the others together.
LEFT_OUT = "HS105"
#: A point is right if it is feasible to the first of these, and either its objective is within
#: the second of the best that any solver found, or it is stationary to the third. Each is relative
#: to the larger of 1 and the size of x, of f or of the gradient.
FEASIBLE, NEAR_BEST, STATIONARY = 1e-6, 1e-4, 1e-6

SOLVERS: dict[str, Callable[..., Any]] = {
    "minimize": proxpda.minimize,
    "SLSQP": partial(optimize.minimize, method="SLSQP"),
    "trust-constr": partial(optimize.minimize, method="trust-constr"),
}


class Answer(NamedTuple):
    claims_success: bool
    gradients: int
    #: Infinite at a point that is not feasible.
    value: float
    stationary: bool


class Case:
    def __init__(self, problem: Any) -> None:
        self._problem = p = problem
        self.value, self.gradient = _fast(p)
        parts = (p.aeq, p.beq, p.beq), (p.aub, -np.inf, p.bub)
        self._constraints = [optimize.LinearConstraint(*part) for part in parts if len(part[0])]
        #: All constraints, as normals·x ≤ limits.
        normals = np.vstack([p.aeq, -p.aeq, p.aub, np.eye(p.n), -np.eye(p.n)])
        limits = np.concatenate([p.beq, -p.beq, p.bub, p.xu, -p.xl])
        self._normals, self._limits = normals[np.isfinite(limits)], limits[np.isfinite(limits)]
        program = optimize.linprog(0 * p.x0, self._normals, self._limits, bounds=(None, None))
        self.feasible = program.success

    def solve(self, solver: Callable[..., Any]) -> Answer:
        p, points = self._problem, []
        try:
            found = solver(
                self.value,
                p.x0,
                jac=lambda x: points.append(x) or self.gradient(x),
                bounds=optimize.Bounds(p.xl, p.xu),
                constraints=self._constraints,
                options={"maxiter": ITERATIONS_MAX},
            )
        except ValueError:
            # scipy refuses more equalities than variables, and stops at a NaN.
            return Answer(False, len(points), np.inf, False)
        x, gradient = found.x, self.gradient(found.x)
        room = (self._limits - self._normals @ x) / max(1.0, np.abs(x).max())
        if not (room.min() >= -FEASIBLE and np.isfinite(gradient).all()):
            return Answer(bool(found.success), len(points), np.inf, False)
        active = np.vstack([self._normals[room <= FEASIBLE], np.zeros(p.n)])
        # A small ridge keeps the multipliers of dependent rows finite.
        columns = np.vstack([active.T, 1e-9 * np.eye(len(active))])
        pushes = optimize.nnls(columns, np.pad(-gradient, (0, len(active))), maxiter=10**5)[0]
        left = np.abs(gradient + pushes @ active).max()
        stationary = left <= STATIONARY * max(1.0, np.abs(gradient).max())
        return Answer(bool(found.success), len(points), self.value(x), stationary)


def _fast(problem: Any) -> tuple[Callable[[Array], float], Callable[[Array], Array]]:
    """f and ∇f. S2MPJ is slow, so a quadratic is evaluated from its coefficients."""
    origin = np.zeros(problem.n)
    level, slope, hessian = problem.fun(origin), problem.grad(origin), problem.hess(origin)
    points = np.random.default_rng(0).normal(size=(3, problem.n)) * [[1], [30], [1000]]
    if all(np.allclose(problem.grad(x), slope + hessian @ x, 1e-11, 1e-11) for x in points):
        return lambda x: level + x @ (slope + hessian @ x / 2), lambda x: slope + hessian @ x
    return problem.fun, problem.grad


def main() -> None:
    if not find_spec("optiprofiler"):
        print("skipped: it needs optiprofiler, from pip install 'proxmesh[bench]'")
        return
    from optiprofiler.problem_libs import s2mpj

    warnings.simplefilter("ignore")
    with (Path(s2mpj.__file__).parent / "probinfo_python.csv").open() as file:
        linear = [row for row in csv.DictReader(file) if row["ptype"] == "l"]
    names = [
        row["problem_name"]
        for row in linear
        if int(row["dim"]) <= VARIABLES_MAX and int(row["mcon"]) <= ROWS_MAX
    ]
    names.remove(LEFT_OUT)
    print("gradients used; - marks a point that is not right, and ! a claim of success at one")
    print(f"{'':20}" + "".join(f"{name:>14}" for name in SOLVERS))
    rights, falses, costs = [], [], []
    for name in names:
        case = Case(s2mpj.s2mpj_load(name))
        answers = [case.solve(solver) for solver in SOLVERS.values()]
        claims, gradients, values, stationary = map(np.array, zip(*answers, strict=True))
        right = stationary | (values - values.min() <= NEAR_BEST * max(1.0, abs(values.min())))
        falses.append(claims & ~right)
        if case.feasible:
            rights.append(right)
            costs.append(gradients)
        marks = np.where(right, " ", np.where(claims, "!", "-"))
        cells = (f"{count:>13}{mark}" for count, mark in zip(gradients, marks, strict=True))
        print(f"{name + ('' if case.feasible else ' infeasible'):20}" + "".join(cells), flush=True)
    for title, totals in {
        f"right of {len(rights)}": np.sum(rights, axis=0),
        "false successes": np.sum(falses, axis=0),
        "median gradients": np.median(costs, axis=0),
    }.items():
        print(f"{title:20}" + "".join(f"{total:>13.0f} " for total in totals))


if __name__ == "__main__":
    main()
