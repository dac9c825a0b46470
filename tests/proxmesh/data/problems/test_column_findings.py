"""Columns that spoil a fit are named, and sound ones are not."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from proxpda.agent import Agent
from tests.proxmesh.data.problems.runs import fit, table

RANDOM = np.random.default_rng(0)
A, B, NOISE = RANDOM.standard_normal((3, 48))
BRIEF = {"stop": {"max_rounds": 5}}


def warnings(*arguments, **problem):
    return " ".join(fit(*arguments, run=BRIEF, **problem).details["warnings"])


def test_a_huge_column_is_named_everywhere(tmp_path, caplog):
    data, out = table(a=A, stamp=1.7e9 + 1e7 * B, y=A + NOISE), tmp_path / "out"
    assert not warnings(tmp_path, data)
    assert not warnings(tmp_path, data, standardize=False, diagnose=False)
    assert "values of 'stamp'" in warnings(tmp_path, data, standardize=False, options={"out": out})
    for text in caplog.text, (out / "result.json").read_text(), (out / "report.html").read_text():
        assert "set problem.standardize to true" in text


@pytest.mark.parametrize("penalty", ["nonconvex", "ridge", "none"])
@pytest.mark.parametrize("split", ["contiguous", "by-label"])
def test_a_separating_column_is_named(tmp_path, penalty, split):
    options = {"kind": "logistic", "penalty": penalty, "split": split, "agents": 4}
    found = warnings(tmp_path, table(a=A, leak=-B, y=B > 0.3), **options)
    assert "column 'leak' separates class 'True'" in found
    assert not warnings(tmp_path, table(a=A, b=B, c=[1] * 48, y=B + NOISE > 0), **options)


def test_sites_that_separate_at_different_values_do_not_together(tmp_path):
    files = [table(a=A, y=A > 0), table(a=A, y=A > 1)]
    assert not warnings(tmp_path, files, kind="logistic")


def test_one_of_many_classes_and_a_category_of_one_class(tmp_path):
    classes = np.where(A > 1, "far", np.where(NOISE > 0, "p", "q"))
    found = warnings(tmp_path, table(a=A, y=classes), kind="multinomial")
    assert "'a' separates class 'far'" in found
    data = table(rare=A > 1, y=(A > 1) | (NOISE > 0))
    assert "except at one value" in warnings(tmp_path, data, kind="logistic", penalty="none")


@pytest.mark.parametrize("standardize", [True, False])
def test_redundant_columns_give_the_smallest_coefficients(tmp_path, standardize):
    site = np.arange(48) // 12
    dummies = {f"s{number}": 1 * (site == number) for number in range(4)}
    columns, y = {"a": A, "b": 3 * B, "sum": A + 3 * B, **dummies}, A + site + NOISE
    model = fit(tmp_path, table(**columns, y=y), 4, standardize=standardize).details
    expected = LinearRegression().fit(np.column_stack(list(columns.values())), y)
    assert list(model["coefficients"].values()) == pytest.approx(expected.coef_, abs=1e-4)
    assert model["intercept"] == pytest.approx(expected.intercept_, abs=1e-4)
    assert (model["warnings"], "redundant" in model["notes"][0]) == ([], True)


def test_nearly_dependent_columns_are_not_taken_for_redundant(tmp_path):
    x = np.linspace(-9, -3, 48)
    data = table(**{f"x{power}": x**power for power in range(1, 11)}, a=A, y=NOISE)
    result = fit(tmp_path, data, 3, run=BRIEF)
    model = result.details
    assert "too nearly dependent" in result.message
    (warning,) = model["warnings"]
    assert ("too nearly dependent" in warning, "'a'" in warning) == (True, False)
    assert not model["notes"]


def test_a_site_of_two_rows_sends_no_factor(boot):
    run = boot([table(a=A[:2], y=B[:2]), table(a=A, y=B)], kind="least-squares")
    small, large = (
        own.measure(run.problem, Agent("0", 0, 2), run.pooled) for own in run.sources.values()
    )
    assert (small.factor, large.factor.shape) == (None, (2, 2))
