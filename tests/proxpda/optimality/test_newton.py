"""Badly scaled and narrow fits, from value and gradient alone, against scipy and against NIST."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import least_squares

import proxmesh
from benchmarks import nist
from benchmarks.certified import FORMULAS, Fit, linear_tables, nonlinear_fits

#: Made-up rows for NIST's formulas: the predictor, the true coefficients and the start.
MADE_UP = {
    "Misra1b": (np.linspace(50, 800, 15), [300.0, 4e-4], [500.0, 1e-4]),
    "Kirby2": (np.linspace(10, 370, 60), [1.5, -0.1, 3e-3, -2e-3, 2e-5], [2, -0.1, 3e-3, 0, 1e-5]),
    "Lanczos3": (np.arange(24) * 0.05, [0.1, 1, 0.9, 3, 1.5, 5], [1.2, 0.3, 5.6, 5.5, 6.5, 7.6]),
}
QUICK = ("Misra1b/1", "Kirby2/1", "Lanczos3/1", "Thurber/1", "Eckerle4/1", "Rat42/1")


@pytest.mark.parametrize("name", MADE_UP)
def test_a_made_up_fit_ends_where_least_squares_does(name):
    x, truth, start = map(np.array, MADE_UP[name])
    y = FORMULAS[name](truth, x) * (1 + 1e-5 * np.random.default_rng(0).normal(size=len(x)))
    fit = Fit(FORMULAS[name], x, y, start)
    exact = {"x_scale": "jac", "ftol": 1e-15, "xtol": 1e-15, "gtol": None}
    expected = least_squares(fit.residuals, truth, fit.jacobian, **exact).x
    result = proxmesh.solve(fit.dealt(3), nx.cycle_graph(3), backend="sim", max_rounds=1000)
    assert result.status == "converged", result.message
    np.testing.assert_allclose(result.x, [expected] * 3, rtol=1e-5)


@pytest.mark.parametrize("name", QUICK)
def test_a_certified_fit(public_data, name):
    (case,) = [case for case in nonlinear_fits(public_data / "nist") if case.name == name]
    answer = nist.on_a_ring(case.fit)
    assert answer.claims_success
    assert case.digits(answer.x) > 8


def test_a_certified_table_gives_five_digits_or_says_why_not(public_data):
    tables = list(linear_tables(public_data / "nist"))
    assert tables
    for table in tables:
        digits, result = nist.through_a_run_file(table)
        assert digits >= 5 or "too nearly dependent" in str(result.details["warnings"]), table.name
