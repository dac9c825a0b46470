"""Digits that agree with NIST's certified fits, beside scipy's BFGS and `least_squares`.

Rows are dealt over a ring of 3. Only `least_squares` gets more than the value and the gradient:
it needs the residuals and their Jacobian.
"""

import logging
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import optimize

import proxmesh
import proxpda
from benchmarks.certified import Certified, Fit, LinearTable, linear_tables, nonlinear_fits
from benchmarks.runs import PUBLIC_DATA
from proxpda.arrays import Array

DIGITS, ROUNDS_MAX, ITERATIONS_MAX = 4, 1000, 300


class Answer(NamedTuple):
    x: Array
    claims_success: bool
    steps: int


def on_a_ring(fit: Fit) -> Answer:
    result = proxmesh.solve(fit.dealt(3), nx.cycle_graph(3), backend="sim", max_rounds=ROUNDS_MAX)
    return Answer(result.x_mean, result.status == "converged", result.rounds)


def by_minimize(fit: Fit) -> Answer:
    found = proxpda.minimize(
        fit.value, fit.start, jac=fit.gradient, options={"maxiter": ITERATIONS_MAX}
    )
    return Answer(found.x, found.success, found.nit)


def by_bfgs(fit: Fit) -> Answer:
    found = optimize.minimize(fit.value, fit.start, jac=fit.gradient, method="BFGS")
    return Answer(found.x, found.success, found.nit)


def by_least_squares(fit: Fit) -> Answer:
    found = optimize.least_squares(fit.residuals, fit.start, fit.jacobian)
    return Answer(found.x, found.success, found.njev)


SOLVERS: dict[str, Callable[[Fit], Answer]] = {
    "solve": on_a_ring,
    "minimize": by_minimize,
    "BFGS": by_bfgs,
    "least_squares": by_least_squares,
}


def is_false(case: Certified, answer: Answer) -> bool:
    """A claim of success at a point that is neither the certified one nor another minimiser."""
    if not answer.claims_success or case.digits(answer.x) >= DIGITS:
        return False
    fit = case.fit
    polished = optimize.least_squares(
        fit.residuals, answer.x, fit.jacobian, x_scale="jac", ftol=1e-15, xtol=1e-15, gtol=None
    )
    return not np.allclose(polished.x, answer.x, rtol=10.0**-DIGITS, atol=0.0)


def through_a_run_file(table: LinearTable) -> tuple[float, proxmesh.Result]:
    """The digits of the worst coefficient, and the result."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        names = [f"x{k}" for k in range(1, table.columns.shape[1] + 1)]
        cells = np.column_stack([table.columns, table.y])
        np.savetxt(path, cells, "%.17g", ",", header=",".join([*names, "y"]), comments="")
        problem = {"kind": "least-squares", "data": str(path), "label": "y"}
        result = proxmesh.run({"topology": "ring:3", "problem": problem}, backend="sim")
    found = [result.details["intercept"], *map(result.details["coefficients"].get, names)]
    return table.digits(np.array(found)), result


def main() -> None:
    folder = PUBLIC_DATA / "nist"
    if not folder.is_dir():
        print("skipped: set PROXMESH_DATA to a folder with NIST's StRD files, as nist/NAME.dat")
        return
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    cases = nonlinear_fits(folder)
    right, false = dict.fromkeys(SOLVERS, 0), dict.fromkeys(SOLVERS, 0)
    print("digits (rounds or iterations); ! marks a false claim of success")
    print(f"{'':12}" + "".join(f"{name:>16}" for name in SOLVERS))
    for case in cases:
        line = f"{case.name:12}"
        for name, solver in SOLVERS.items():
            answer = solver(case.fit)
            digits, wrong = max(case.digits(answer.x), 0.0), is_false(case, answer)
            right[name] += digits >= DIGITS
            false[name] += wrong
            line += f"{f'{digits:.1f} ({answer.steps})' + ' !'[wrong]:>16}"
        print(line, flush=True)
    for title, counts in (f"right of {len(cases)}", right), ("false", false):
        print(f"{title:12}" + "".join(f"{count:>15} " for count in counts.values()))
    for table in linear_tables(folder):
        digits, result = through_a_run_file(table)
        print(f"{table.name:12}{digits:5.1f} digits, {result.status} in {result.rounds} rounds")
        for warning in result.details.get("warnings", ()):
            print(f"{'':12}{warning}")


if __name__ == "__main__":
    main()
