"""Coefficients and their standard errors, against statsmodels and scikit-learn."""

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression

import proxmesh
from tests.proxmesh.results.survey import (
    FEATURES,
    LABELS,
    coefficients,
    design,
    document,
    fit,
    is_held,
    survey,
)

FRAME = survey()
FAMILIES = {
    "logistic": sm.families.Binomial,
    "least-squares": sm.families.Gaussian,
    "poisson": sm.families.Poisson,
}


def glm(frame, kind, columns, weights=None, offset=None):
    label = frame.ill == "yes" if kind == "logistic" else frame[LABELS[kind]]
    options = {"var_weights": frame.get(weights), "offset": frame.get(offset)}
    return sm.GLM(label.astype(float), columns, FAMILIES[kind](), **options).fit(tol=1e-13)


def assert_same_table(result, theirs, names=None):
    details = result.details
    ours = details["coefficients"] | {"(intercept)": details["intercept"]}
    for name in names or theirs.params.index:
        assert ours[name] == pytest.approx(theirs.params[name], rel=1e-5)
        assert details["standard_errors"][name] == pytest.approx(theirs.bse[name], rel=1e-5)
        assert details["z"][name] == pytest.approx(theirs.tvalues[name], rel=1e-5)
        assert details["p_values"][name] == pytest.approx(theirs.pvalues[name], rel=1e-3, abs=0)
        assert details["intervals"][name] == pytest.approx(
            theirs.conf_int().loc[name].tolist(), rel=1e-4
        )


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kind", FAMILIES)
def test_the_table_is_statsmodels(kind, weights):
    extra = {"weights": weights} | ({"offset": "log_years"} if kind == "poisson" else {})
    result = fit(FRAME, kind, standard_errors=True, **extra)
    theirs = glm(FRAME, kind, design(FRAME), **extra)
    assert list(result.details["standard_errors"]) == list(theirs.params.index)
    assert_same_table(result, theirs)
    assert (result.details["warnings"], result.details["reference"]) == ([], {"ward": "A"})
    if kind == "poisson":
        scores = result.details["evaluation"]["train"]
        assert scores["deviance"] == pytest.approx(theirs.deviance)
        assert scores["null_deviance"] == pytest.approx(theirs.null_deviance)


@pytest.mark.parametrize(
    "options", [{"standardize": False}, {"standardize": "scale", "divide_by": 7}]
)
def test_it_is_the_same_in_any_units_and_leaves_out_held_rows(options):
    result = fit(
        FRAME, "logistic", standard_errors=True, reference={"Ward": "c"}, holdout=0.3, **options
    )
    train = FRAME[~is_held(FRAME, "logistic", 0.3)]
    assert_same_table(result, glm(train, "logistic", design(train, "C")))


def test_without_an_intercept_the_first_categories_stand_in_for_one():
    result = fit(FRAME, "least-squares", standard_errors=True, intercept=False)
    theirs = glm(FRAME, "least-squares", design(FRAME, None).drop(columns="(intercept)"))
    assert list(result.details["z"]) == list(theirs.params.index)
    assert_same_table(result, theirs)


def test_gaps_take_the_training_means():
    frame = FRAME.copy()
    frame.loc[::9, "age"] = frame.loc[::7, "ward"] = None
    filled = design(frame)
    filled.loc[frame.ward.isna(), ["ward=B", "ward=C"]] = np.nan
    result = fit(frame, "logistic", standard_errors=True, missing="mean")
    assert_same_table(result, glm(frame, "logistic", filled.fillna(filled.mean())))


def test_large_counts_need_no_tuning():
    frame = FRAME.assign(visits=FRAME.visits * 10_000, log_years=FRAME.log_years + 20)
    result = fit(frame, "poisson", offset="log_years", standard_errors=True)
    theirs = glm(frame, "poisson", design(frame), offset="log_years")
    assert coefficients(result) == pytest.approx(theirs.params.tolist(), rel=1e-6)
    assert "times too small" in result.details["warnings"][0]


def test_dependent_columns_are_named_and_the_others_keep_their_figures():
    frame = FRAME.assign(months=12 * FRAME.age, one=1)
    result = fit(
        frame, "least-squares", features=[*FEATURES, "months", "one"], standard_errors=True
    )
    lacking = [name for name, error in result.details["standard_errors"].items() if error is None]
    assert lacking == ["age", "months", "one"]
    assert "no standard errors for 'age', 'months', 'one':" in result.details["warnings"][0]
    kept = ["income", "ward=B", "smoker", "(intercept)"]
    assert_same_table(result, glm(FRAME, "least-squares", design(FRAME)), kept)


def test_columns_that_add_up_to_the_intercept_take_its_figures_too():
    frame = FRAME.assign(other=1 - FRAME.smoker)
    result = fit(frame, "logistic", features=[*FEATURES, "other"], standard_errors=True)
    assert [name for name, z in result.details["z"].items() if z is None] == [
        "smoker",
        "other",
        "(intercept)",
    ]


@pytest.mark.slow
def test_a_category_with_one_label_gets_no_interval():
    frame = FRAME.assign(ill=FRAME.ill.where(FRAME.ward != "C", "no"))
    run = document(frame, "logistic", standard_errors=True, run={"stop": {"max_rounds": 300}})
    result = proxmesh.run(run, backend="sim")
    assert result.status == "max_rounds", result.message
    details = result.details
    assert details["intervals"]["ward=C"] is None
    assert any("'ward=C'" in text and "not settled" in text for text in details["warnings"])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kind", ["logistic", "multinomial"])
def test_balanced_classes_are_scikit_learn_s(kind, weights):
    penalty = {"kind": "ridge", "weight": 0.05}
    result = fit(FRAME, kind, class_weight="balanced", weights=weights, penalty=penalty)
    columns, label = design(FRAME, None).drop(columns="(intercept)"), FRAME[LABELS[kind]]
    columns = (columns - columns.mean()) / columns.std(ddof=0)
    own = FRAME.w / FRAME.w.mean() if weights else np.ones(len(FRAME))
    theirs = LogisticRegression(C=1 / (0.05 * len(FRAME)), class_weight="balanced", tol=1e-12)
    theirs.fit(columns, label, sample_weight=own)
    np.testing.assert_allclose(
        result.model.predict_proba(FRAME), theirs.predict_proba(columns), atol=1e-5
    )


@pytest.mark.parametrize(
    ("kind", "problem", "said"),
    [
        ("logistic", {"standard_errors": True, "penalty": "ridge"}, "ridge penalty: it pulls"),
        ("logistic", {"standard_errors": True, "class_weight": "balanced"}, "with class_weight"),
        ("multinomial", {"standard_errors": True}, "not multinomial"),
        ("logistic", {"reference": {"ward": "D"}}, "no training row has 'D'"),
        ("logistic", {"reference": {"age": 50}}, "'age', which is not in problem.one_hot"),
        ("logistic", {"offset": "log_years"}, "offset"),
        ("least-squares", {"class_weight": "balanced"}, "class_weight"),
        ("logistic", {"holdout": 1}, "holdout"),
        ("poisson", {"weights": "log_years"}, "row .*'log_years'.* a weight can't be negative"),
        ("poisson", {"offset": "cost"}, "logarithm of the exposure"),
        ("poisson", {"label": "log_years", "features": [*FEATURES, "log_years"]}, "can't be neg"),
        ("poisson", {"weights": "w", "label": "w"}, "is the label"),
    ],
)
def test_what_cannot_work_is_refused_by_name(kind, problem, said):
    with pytest.raises(proxmesh.InputError, match=said):
        fit(FRAME, kind, **problem)
