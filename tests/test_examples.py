"""Every file in examples/ runs, and finds what it says."""

import runpy
import sys

import numpy as np
import pytest
import ruamel.yaml

import proxmesh
from tests.proxpda.convex.problems import merit_order
from tests.support import ROOT, assert_same_bits, call

EXAMPLES = ROOT / "examples"
RUN_FILES = sorted(path.name for path in EXAMPLES.glob("*.yaml"))
SCRIPTS = sorted(path.name for path in EXAMPLES.glob("*.py") if "__main__" in path.read_text())


def run(name):
    result = proxmesh.run(EXAMPLES / name, backend="sim")
    assert result.success, result.message
    return result


def names_in(script):
    return runpy.run_path(str(EXAMPLES / script))


def test_no_example_is_left_out():
    own = (ROOT / "tests/test_examples.py").read_text()
    own += '"pytorch_digits.py"'  # tests/proxpda/objectives/test_pytorch.py runs it.
    assert [name for name in RUN_FILES + SCRIPTS if f'"{name}"' not in own] == []
    problems = [ruamel.yaml.YAML(typ="safe").load(EXAMPLES / name)["problem"] for name in RUN_FILES]
    factories = {problem["factory"].split(":")[0] for problem in problems if "factory" in problem}
    files = {path.name for path in EXAMPLES.iterdir() if path.is_file()}
    assert files == {*RUN_FILES, *SCRIPTS, *factories}


def test_logistic_regression_on_a_good_and_a_bad_day():
    clean, disturbed = run("logistic.yaml"), run("faults.yaml")
    assert clean.details["accuracy"] > 0.97
    assert disturbed.faults.keys() == {"drop", "cut", "kill"}
    assert_same_bits(disturbed, clean)


def test_the_clinics_have_the_odds_ratio_that_the_tutorial_names():
    details = run("clinics.yaml").details
    assert np.exp(details["coefficients"]["days"]) == pytest.approx(1.15, abs=0.005)
    assert details["warnings"] == []


def test_own_objective():
    # The five wells lie evenly around 2.
    np.testing.assert_allclose(run("own_objective.yaml").x, 2, atol=1e-5)


def test_dispatch_meets_the_demand_at_the_least_cost():
    result, districts = run("dispatch.yaml"), names_in("dispatch.py")["DISTRICTS"]
    generators = np.vstack([own for _, own in districts])
    demand = sum(own for own, _ in districts)
    cost, price = merit_order(generators, demand)
    assert ((generators[:, 0] <= result.x) & (result.x <= generators[:, 1])).all()
    assert (result.x.sum(), result.objective) == pytest.approx((demand, cost), rel=1e-8)
    np.testing.assert_allclose(-result.arrays["multipliers"], price)


def test_the_digits_dictionary_is_sparse_and_fits():
    result = run("digits_dictionary.yaml")
    codes = result.arrays["codes"]
    assert (result.x.shape, codes.shape) == ((4, 64, 16), (16, 1797))
    assert codes.min() == 0
    assert np.mean(codes == 0) > 0.6
    # An image's norm is about 62.
    assert result.details["rms_error"] < 27


def test_robust_pca_recovers_the_low_rank_part():
    result, error = names_in("robust_pca.py")["main"]()
    assert result.success
    assert error < 0.02


def test_sensors_find_their_positions():
    result, error = names_in("sensor_localization.py")["main"]("sim")
    assert result.success
    assert error < 0.03


@pytest.mark.slow
def test_the_neural_network_learns_when_run_as_a_script(tmp_path):
    printed = call(sys.executable, EXAMPLES / "neural_network.py", cwd=tmp_path)
    assert printed.startswith("converged")
    # A straight line gets under 90% right.
    assert float(printed.split("; ")[1].split("%")[0]) > 96
