"""ℓ1 penalties and bounds in a run file, against scikit-learn and scipy."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from sklearn.linear_model import ElasticNet, LogisticRegression

import proxmesh

NAMES = ["a", "b", "c", "d", "e", "f"]
UNITS = np.array([1e-3, 1.0, 7e3, 0.3, 11.0, 1.0])


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(240, 6)) + 0.5 * rng.normal(size=(240, 1))
    signal = plain @ [2, -1.5, 0.6, 0, 0, 0.05] + rng.normal(size=240)
    return (plain + 3) * UNITS, signal


def fit(folder, features, label, method=None, **problem):
    path = folder / "rows.csv"
    header = ",".join([*NAMES, "y"])
    np.savetxt(path, np.c_[features, label], delimiter=",", header=header, comments="")
    run = {"topology": "ring:4", "problem": {"kind": "least-squares", "data": path, **problem}}
    result = proxmesh.run(run | ({"algorithm": method} if method else {}), backend="sim")
    assert result.status == "converged", result.message
    return np.array(list(result.details["coefficients"].values())), result


@pytest.mark.parametrize(
    ("kind", "ratio", "method"),
    [
        ("least-squares", 1.0, None),
        ("least-squares", 0.4, "prox-gpda"),
        ("logistic", 1.0, None),
        ("logistic", 0.7, None),
    ],
)
def test_the_coefficients_and_the_zeros_are_scikit_learns(tmp_path, rows, kind, ratio, method):
    features, label = rows
    weight, model = 0.3, ElasticNet(alpha=0.3, l1_ratio=ratio, tol=1e-14, max_iter=10**5)
    if kind == "logistic":
        weight, label = 0.04, label > 0
        model = LogisticRegression(
            C=1 / (weight * 240), l1_ratio=ratio, solver="saga", tol=1e-12, max_iter=10**5
        )
        # Older releases of scikit-learn ignore `l1_ratio` unless told.
        if model.get_params().get("penalty") == "l2":
            model.set_params(penalty="elasticnet")
    model.fit((features - features.mean(axis=0)) / features.std(axis=0), label)
    penalty = {"kind": "elastic-net", "l1_ratio": ratio} if ratio < 1 else {"kind": "l1"}
    found, result = fit(
        tmp_path, features, label, method, kind=kind, penalty=penalty | {"weight": weight}
    )
    wanted = model.coef_.ravel()
    np.testing.assert_allclose(found * features.std(axis=0), wanted, atol=1e-6)
    assert 0 < (wanted == 0).sum() < 6
    assert ((found == 0) == (wanted == 0)).all()
    assert ((result.x_mean[:-1] == 0) == (wanted == 0)).all()


@pytest.mark.parametrize(("method", "divide_by"), [(None, 1), ("prox-gpda", 255)])
def test_bounds_hold_exactly_in_the_files_units(tmp_path, rows, method, divide_by):
    features, label = rows
    bounds = {"a": [None, 1234.567], "b": [-0.7, 0.1], "c": [0, float("inf")], "e": [0.01, 0.01]}
    found, result = fit(tmp_path, features, label, method, bounds=bounds, divide_by=divide_by)
    assert found[[0, 1, 4]].tolist() == [1234.567, -0.7, 0.01]
    free = np.c_[np.delete(features, 4, axis=1), np.ones(240)]
    inf = np.inf
    limits = [-inf, -0.7, 0, -inf, -inf, -inf], [1234.567, 0.1, inf, inf, inf, inf]
    wanted = lsq_linear(free, label - 0.01 * features[:, 4], limits, method="bvls", tol=1e-15).x
    np.testing.assert_allclose([*np.delete(found, 4), result.details["intercept"]], wanted, 1e-6)


def test_a_constant_column_obeys_its_bounds_and_changes_no_prediction(tmp_path, rows):
    features, label = rows[0].copy(), rows[1]
    features[:, 3] = 5.0
    plain, before = fit(tmp_path, features, label)
    found, after = fit(tmp_path, features, label, bounds={"d": [2, 3]})
    assert (plain[3], found[3]) == (0, 2)
    assert after.details["intercept"] == pytest.approx(before.details["intercept"] - 10)


@pytest.mark.parametrize("kind", ["multinomial", "poisson", "robust"])
def test_every_linear_model_takes_both(tmp_path, rows, kind):
    features, signal = rows
    label = signal if kind == "robust" else np.digitize(signal, [-1, 1])
    penalty = {"kind": "l1", "weight": 0.12}
    found, _ = fit(tmp_path, features, label, kind=kind, penalty=penalty, bounds={"a": [-90, 90]})
    found = np.array([list(one.values()) if isinstance(one, dict) else [one] for one in found])
    assert np.abs(found[0]).max() == 90
    assert (found == 0).any()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bounds": {"b": [2, 1]}}, r"(?s)bounds\.b.*crossed"),
        ({"bounds": {"b": 2}}, r"\[low, high\]"),
        ({"bounds": {"bb": [0, 1]}}, "no feature 'bb'; did you mean 'b'"),
        ({"bounds": {"intercept": [0, 1]}}, "the intercept takes none"),
        ({"bounds": {"b": [0, 1]}, "standard_errors": True}, "can't go with bounds"),
        ({"penalty": {"kind": "l1", "alpha": 0.1}}, "`weight`"),
        ({"penalty": {"kind": "elastic-net", "l1_ratio": 2}}, "l1_ratio"),
        ({"penalty": "l1", "method": "stochastic-prox-pda"}, "cannot take a Composite"),
    ],
)
def test_what_cannot_work_is_refused_by_name(tmp_path, rows, keys, words):
    with pytest.raises(proxmesh.InputError, match=words):
        fit(tmp_path, *rows, **keys)
