"""How a run of stochastic-prox-pda chooses its rate, and what it says at its end."""

import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression

import proxmesh
from tests.proxpda.steps.stochastic.problems import METHOD, Noisy, minimiser, noisy, train


def test_a_plateau_is_a_success_and_never_converged(tmp_path):
    objectives = noisy(3)
    result = train(objectives, tolerance=1e6, out=tmp_path)
    assert (result.status, result.exit_status) == ("plateau", 0)
    assert "cannot show that this is a stationary point" in result.message
    assert "stop.tolerance was not used" in result.message
    np.testing.assert_allclose(result.x - minimiser(objectives), 0, atol=0.1)
    assert "Reached a plateau" in (tmp_path / "report.html").read_text()


def test_tolerance_zero_runs_every_round():
    result = train(noisy(2, noise=0), tolerance=0, max_rounds=600, local_steps=1)
    assert (result.status, result.rounds, result.success) == ("max_rounds", 600, True)


def test_the_scale_of_the_loss_changes_nothing():
    small, large = (train(noisy(3, height=height), max_rounds=30) for height in (1e-8, 1e8))
    np.testing.assert_allclose(small.x, large.x, rtol=1e-6)


def test_more_than_five_steps_make_a_round_no_longer():
    few, many = (train(noisy(3), local_steps=k, max_rounds=2).history["beta"][0] for k in (5, 20))
    assert many == pytest.approx(few)


def test_a_given_rate_that_is_too_high_diverges_and_is_named():
    result = train(noisy(3), learning_rate=50)
    assert result.status == "diverged"
    assert "lower algorithm.learning_rate" in result.message


def test_auto_goes_back_after_a_blow_up():
    class Walled(Noisy):
        """Not finite a little beyond the minimiser, where momentum carries the first rounds."""

        def sample_gradient(self, x, rng):
            return super().sample_gradient(x, rng) * (np.nan if x.max() > 3.3 else 1)

    objectives = [Walled(np.full(2, 3.0), noise=0) for _ in range(2)]
    result = train(objectives)
    assert np.isnan(result.history["gap"]).any()
    assert result.status == "plateau"
    np.testing.assert_allclose(result.x, 3, atol=0.01)


def test_a_gradient_of_another_function_is_no_success():
    class Mistaken(Noisy):
        def value(self, x):
            return 1 + x @ x

    result = train(noisy(2, kind=Mistaken, noise=0), max_rounds=1000)
    assert result.status == "diverged"
    assert "check that sample_gradient estimates" in result.message


def test_a_linear_model_comes_close_to_scikit_learn():
    features, targets = load_diabetes(return_X_y=True)
    best = np.mean((LinearRegression().fit(features, targets).predict(features) - targets) ** 2) / 2
    run = {
        "topology": "ring:3",
        "problem": {"kind": "least-squares", "data": "sklearn:diabetes"},
        "algorithm": {"name": METHOD, "batch_size": 16},
    }
    result = proxmesh.run(run, backend="sim")
    assert result.status == "plateau"
    assert result.objective == pytest.approx(best, rel=0.005)
