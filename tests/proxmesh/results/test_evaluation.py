"""A result's scores against scikit-learn's, on the rows that they claim to be of."""

import numpy as np
import pytest
from sklearn import metrics

from proxmesh.results.summary import summary
from tests.proxmesh.results.survey import LABELS, coefficients, fit, is_held, sites, survey

FRAME = survey()


def expected(model, rows, kind, weights):
    label, predicted = rows[LABELS[kind]], model.predict(rows)
    by = {"sample_weight": rows.get(weights)}
    if kind == "poisson":
        return {"mean_deviance": metrics.mean_poisson_deviance(label, predicted, **by)}
    if kind == "least-squares":
        rmse = metrics.root_mean_squared_error(label, predicted, **by)
        return {"rmse": rmse, "r2": metrics.r2_score(label, predicted, **by)}
    shares = model.predict_proba(rows)
    confusion = metrics.confusion_matrix(label, predicted, **by)
    ranked = shares[:, 1] if kind == "logistic" else shares
    return {
        "log_loss": metrics.log_loss(label, shares, **by),
        "auc": metrics.roc_auc_score(label, ranked, multi_class="ovr", **by),
        "accuracy": metrics.accuracy_score(label, predicted, **by),
        "majority_rate": confusion.sum(axis=1).max() / confusion.sum(),
        "confusion": confusion,
    }


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kind", LABELS)
def test_scores_are_scikit_learn_s_at_each_site_and_in_all(kind, weights):
    offset = {"offset": "log_years"} if kind == "poisson" else {}
    result = fit(FRAME, kind, holdout=0.25, weights=weights, **offset)
    evaluation, frame = result.details["evaluation"], FRAME.assign(held=is_held(FRAME, kind, 0.25))
    assert (evaluation["holdout"]["rows"], result.details["warnings"]) == (45 + 68 + 112, [])
    for site, rows in [(None, frame), *sites(frame).items()]:
        for part, own in (("train", rows[~rows.held]), ("holdout", rows[rows.held])):
            scores = (evaluation["agents"][site] if site else evaluation)[part]
            assert scores["rows"] == len(own)
            for name, value in expected(result.model, own, kind, weights).items():
                from_bins = name == "auc" and not site
                np.testing.assert_allclose(scores[name], value, atol=3e-4 if from_bins else 1e-9)


def test_held_out_rows_touch_neither_the_model_nor_the_pooled_statistics():
    held, changed = is_held(FRAME, "least-squares", 0.2), FRAME.copy()
    changed.loc[held, ["age", "cost", "ward"]] = [1e4, -5.0, "never seen"]
    one, other = (fit(each, "least-squares", holdout=0.2) for each in (FRAME, changed))
    assert one.model == other.model
    assert one.details["evaluation"]["train"] == other.details["evaluation"]["train"]
    assert other.details["evaluation"]["holdout"]["rows"] == 180
    assert other.details["evaluation"]["holdout"]["r2"] is None
    assert coefficients(one) != coefficients(
        fit(FRAME, "least-squares", holdout=0.2, run={"seed": 1})
    )


def test_a_class_is_never_held_out_whole():
    frame = FRAME.copy()
    frame.loc[np.flatnonzero(is_held(FRAME, "multinomial", 0.5))[0], "grade"] = 9
    result = fit(frame, "multinomial", holdout=0.5, penalty="ridge")
    assert result.model.classes == ("1", "2", "3", "9")


def test_an_accuracy_that_is_only_the_majority_rate_is_called_so():
    result = fit(survey(intercept=-4), "logistic")
    assert result.details["evaluation"]["holdout"] is None
    assert "no better than always answering the commonest class" in summary(result)
    assert "no better" not in summary(fit(FRAME, "logistic"))


def test_the_residual_quantiles():
    result = fit(FRAME, "least-squares")
    residuals = FRAME.cost - result.model.predict(FRAME)
    ours = list(result.details["residuals"]["train"]["quantiles"].values())
    assert ours == pytest.approx(np.percentile(residuals, [5, 25, 50, 75, 95]), abs=8)


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("logistic", lambda label: label.map({"yes": "no", "no": "yes"})),
        ("least-squares", lambda label: label.to_numpy()[::-1] * 1.2),
        ("poisson", lambda label: label * 4),
    ],
)
def test_a_site_that_the_model_fits_much_worse_is_named(kind, spoil):
    frame, label = FRAME.copy(), LABELS[kind]
    frame.loc[:179, label] = spoil(frame.loc[:179, label])
    (warning,) = fit(frame, kind).details["warnings"]
    assert warning.startswith("the model fits agent 'north' much worse")


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(("column", "factor"), [("age", 12), ("age", 2.2), ("income", 0.001)])
def test_a_column_in_another_unit_is_named_before_round_1(column, factor, standardize, caplog):
    frame = FRAME.copy()
    frame.loc[180:449, column] *= factor
    caplog.set_level("INFO")
    result = fit(frame, "logistic", standardize=standardize)
    (warning,) = [text for text in result.details["warnings"] if "same unit" in text]
    assert f"column '{column}'" in warning
    assert "at agent 'centre'" in warning
    assert caplog.messages.count(warning) == 1
    assert caplog.messages.index(warning) < caplog.messages.index("3 agents begin prox-pda")
