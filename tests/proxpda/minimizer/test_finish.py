"""NIST's certified fits, in their raw units. `benchmarks/nist.py` has them all."""

import pytest

from benchmarks.certified import nonlinear_fits
from proxpda import minimize


@pytest.mark.parametrize("name", ["Misra1b/2", "Kirby2/2", "Lanczos3/2"])
@pytest.mark.parametrize("jac", [True, False])
def test_six_certified_digits(public_data, name, jac):
    (case,) = (case for case in nonlinear_fits(public_data / "nist") if case.name == name)
    fit, options = case.fit, {"maxiter": 300}
    result = minimize(fit.value, fit.start, jac=fit.gradient if jac else None, options=options)
    assert result.success, result.message
    assert case.digits(result.x) >= 6
