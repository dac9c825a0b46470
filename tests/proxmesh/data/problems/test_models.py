"""The agents' objectives add up to the stated model, written here from the raw numbers."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from proxmesh.data.problems import row_order
from proxmesh.data.problems.models import describe_model, final_coefficients
from proxmesh.runfile.problem import problem_from
from proxpda.errors import InputError
from proxpda.objectives import Design

RANDOM = np.random.default_rng(0)
A = RANDOM.standard_normal((23, 3)) * [1, 100, 0.01] + [0, 1e4, 5]
Y = RANDOM.integers(0, 2, 23)


def csv(*columns, header="p,q,r,y"):
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def design(features):
    deviation = features.std(axis=0)
    scaled = (features - features.mean(axis=0)) / np.where(deviation > 0, deviation, np.inf)
    return np.c_[scaled, np.ones(len(features))]


def logistic(features, positive, x):
    loss = np.logaddexp(0, -np.where(positive, 1, -1) * (design(features) @ x)).mean()
    return loss + 0.01 * (x[:-1] ** 2 / (1 + x[:-1] ** 2)).sum()


def described(run, x):
    problem = problem_from(run.problem)
    return describe_model(problem, run.pooled, final_coefficients(problem, run.pooled, x[None]))


def point(size):
    return np.random.default_rng(1).standard_normal(size)


@pytest.mark.parametrize("split", ["contiguous", "shuffled", "by-label"])
@pytest.mark.parametrize("agents", [1, 4, 23])
def test_shards_add_up_to_the_logistic_model(boot, split, agents):
    run = boot(csv(*A.T, Y), agents, split=split)
    assert run.value(point(4)) == pytest.approx(logistic(A, Y, point(4)), rel=1e-10)
    joined = np.concatenate([source.table.cells[:, 0] for source in run.sources.values()])
    order = row_order(run.sources)
    assert (order is None) == (split == "contiguous")
    np.testing.assert_array_equal(joined if order is None else joined[order], A[:, 0])


def test_splits(boot):
    def labels(**options):
        run = boot(csv(*A.T, np.where(Y, "b", "a")), 4, **options)
        return [local.targets.tolist() for local in run.locals]

    signs = 2 * Y - 1
    assert labels() == [part.tolist() for part in np.array_split(signs, 4)]
    assert labels(split="by-label") == [part.tolist() for part in np.array_split(np.sort(signs), 4)]
    assert labels(split="shuffled") == labels(split="shuffled") != labels(split="shuffled", seed=1)


@pytest.mark.parametrize(
    ("negative", "positive"),
    [
        (["-1", "-1.0"], ["+1", "1"]),
        (["2"], ["4"]),
        (["9"], ["10"]),
        (["B", " b"], ["M ", "m"]),
        (["no", "NO"], ["Yes"]),
        (["FALSE"], ["True"]),
    ],
)
def test_the_greater_label_is_positive_however_it_is_spelt(boot, negative, positive):
    spellings = [(positive if y else negative) for y in Y]
    labels = [options[row % len(options)] for row, options in enumerate(spellings)]
    assert boot(csv(*A.T, labels)).value(point(4)) == boot(csv(*A.T, Y)).value(point(4))


def test_several_classes_may_be_positive(boot):
    labels = np.array(["x", "Y", "z"])[np.arange(23) % 3]
    run = boot(csv(*A.T, labels), positive=["y", "x"])
    assert run.value(point(4)) == pytest.approx(logistic(A, labels != "z", point(4)))


def test_own_files_may_order_their_columns_and_hold_one_class(boot):
    ones, zeros = A[Y == 1], A[Y == 0]
    files = [
        csv(*ones.T, ["Sick"] * len(ones)),
        csv(["fine"] * len(zeros), *zeros.T[::-1], header="Y,R, q,p"),
    ]
    assert boot(files, label="y").value(point(4)) == pytest.approx(logistic(A, Y, point(4)))


def test_means_fill_empty_cells_across_agents(boot):
    holed = A.astype(object)
    holed[:13, 1] = "?"
    filled = A.copy()
    filled[:13, 1] = A[13:, 1].mean()
    run = boot(csv(*holed.T, Y), missing="mean")
    assert run.value(point(4)) == pytest.approx(logistic(filled, Y, point(4)))
    run = boot(csv(*holed.T, Y), missing="drop")
    assert run.value(point(4)) == pytest.approx(logistic(A[13:], Y[13:], point(4)))
    assert [local.rows for local in run.locals] == [5, 5]


def test_a_row_without_a_label_is_dropped_and_not_filled(boot, caplog):
    run = boot(csv(*A.T, ["", *Y[1:]]), missing="mean")
    assert run.value(point(4)) == pytest.approx(logistic(A[1:], Y[1:], point(4)))
    assert "dropped 1 row with a missing label" in caplog.text


def test_a_constant_column_becomes_exactly_zero(boot):
    run = boot(csv(A[:, 0], [0.1] * 23, A[:, 2], Y), 3)
    assert not any(local.features.matrix[:, 1].any() for local in run.locals)


def test_one_hot_columns_agree_across_agents(boot):
    files = ["x,colour,y\n1,red,0\n2,7,1\n3,?,1\n", "x,colour,y\n4,RED,0\n5,blue,1\n"]
    run = boot([*files, "x,colour,y\n6,7,0\n7,7,1\n"], one_hot="colour", missing="mean")
    assert run.pooled.features == ("x", "colour=7", "colour=blue", "colour=red")
    seven, blue, red = np.eye(3)
    colours = [red, seven, [3 / 6, 1 / 6, 2 / 6], red, blue, seven, seven]
    expected = logistic(np.c_[1:8, colours], np.array([0, 1, 1, 0, 1, 0, 1]), point(5))
    assert run.value(point(5)) == pytest.approx(expected)


def test_true_and_false_are_one_and_zero(boot):
    flags = A[:, 0] > 0
    assert boot(csv(flags, *A.T[1:], Y)).value(point(4)) == pytest.approx(
        logistic(np.c_[flags, A[:, 1:]], Y, point(4))
    )


def test_libsvm_shards_of_different_widths(boot):
    files = ["1 1:2 2:1\n-1 2:3\n", "-1 5:1\n1 1:1\n", "1\n-1\n1 2:0\n"]
    features = np.zeros((7, 5))
    features[[0, 0, 1, 2, 3], [0, 1, 1, 4, 0]] = 2, 1, 3, 1, 1
    expected = logistic(features, np.array([1, 0, 0, 1, 1, 0, 1]), point(6))
    assert boot(files).value(point(6)) == pytest.approx(expected)
    assert boot(files, drop=[2, 3]).pooled.features == ("1", "4", "5")
    assert boot([*files, "1 0:1\n"]).pooled.features == tuple("012345")


def test_a_large_sparse_table_stays_sparse_when_standardised(boot, tmp_path):
    features = sparse.random(1000, 400, density=0.02, format="lil", random_state=0)
    features[:, 7] = 0.1
    labels = np.arange(1000) % 2
    dump_svmlight_file(features.tocsr(), labels, str(tmp_path / "wide"), zero_based=False)
    run = boot((tmp_path / "wide").read_text(), 3)
    assert all(isinstance(local.features, Design) for local in run.locals)
    dense = features.toarray()
    dense[:, 7] = 0
    assert run.value(point(401)) == pytest.approx(logistic(dense, labels, point(401)))


def test_many_categories_are_held_sparse(boot):
    shops = np.arange(1200) % 600
    table = csv([f"s{shop:03}" for shop in shops], shops % 7, shops % 2, header="shop,x,y")
    run = boot(table, one_hot=["shop"])
    assert isinstance(run.locals[0].features, Design)
    expected = logistic(np.c_[np.eye(600)[shops], shops % 7], shops % 2, point(602))
    assert run.value(point(602)) == pytest.approx(expected)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("intercept", [True, False])
def test_coefficients_apply_to_the_file_s_own_numbers(boot, standardize, intercept):
    options = {"standardize": standardize, "intercept": intercept, "divide_by": 16}
    run = boot(csv(*A.T, Y), kind="least-squares", one_hot="y", label="r", **options)
    x = point(4 + intercept)
    model = described(run, x)
    assert list(model["coefficients"]) == ["p", "q", "y=0", "y=1"]
    predicted = (
        np.c_[A[:, :2], 1 - Y, Y] @ list(model["coefficients"].values()) + model["intercept"]
    )
    assert run.value(x) == pytest.approx(((predicted - A[:, 2]) ** 2).mean() / 2)


def test_multinomial_coefficients_by_class(boot):
    classes = np.arange(23) % 3
    run = boot(csv(*A.T, classes + 9), kind="multinomial", penalty={"kind": "ridge", "weight": 2})
    x = point(12)
    model = described(run, x)
    assert model["classes"] == ["9", "10", "11"]
    weights = [list(by_class.values()) for by_class in model["coefficients"].values()]
    logits = A @ weights + list(model["intercept"].values())
    loss = np.mean(np.log(np.exp(logits).sum(axis=1)) - logits[np.arange(23), classes])
    assert run.value(x) == pytest.approx(loss + x[:9] @ x[:9])


def test_robust_regression(boot):
    run = boot(csv(*A.T, Y), kind="robust", loss="welsch", scale=2)
    residuals = design(A) @ point(4) - Y
    assert run.value(point(4)) == pytest.approx(2 * np.mean(1 - np.exp(-(residuals**2) / 4)))


def test_a_factorisation_holds_rows_as_columns(boot):
    run = boot(csv(*A.T, Y), kind="factorization", rank=2, drop="y", divide_by=16)
    np.testing.assert_array_equal(np.hstack([local.columns for local in run.locals]), A.T / 16)
    assert run.pooled.features == ("p", "q", "r")


@pytest.mark.parametrize("ids", [np.arange(23), RANDOM.permutation(10**5)[:23]])
def test_an_id_column_gets_a_warning(boot, caplog, ids):
    boot(csv(ids, *A.T[1:], Y), drop="p")
    assert not caplog.text
    boot(csv(ids, *A.T[1:], Y))
    assert "column 'p' looks like an id" in caplog.text


SMALL = "size,kind,y\n1,a,0\n2,b,1\n3,a,1\n"
PLAIN = "a,b,y\n1,2,0\n3,4,1\n5,6,1\n"


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (None, {}, "problem.data is required"),
        (SMALL, {}, "line 2, column 'kind': 'a' is not a number.*problem.one_hot"),
        (SMALL, {"label": "knd"}, "no column 'knd'.*did you mean 'kind'"),
        (SMALL, {"label": 3}, "from 0 to 2"),
        (SMALL, {"label": "kind", "kind": "least-squares"}, "kind: logistic"),
        (PLAIN, {"drop": "y"}, "'y' is the label"),
        (PLAIN, {"drop": ["a", "b"]}, "no feature columns"),
        (PLAIN, {"agents": 4}, "3 usable rows for 4 agents"),
        (PLAIN, {"label": "a"}, "table.csv: .*3 classes.*multinomial"),
        (PLAIN, {"positive": "yes"}, "names 'yes', but .* holds '0', '1'"),
        (PLAIN, {"positive": [0, 1]}, "every class"),
        (PLAIN.replace(",0", ",1"), {}, "only '1'"),
        (PLAIN.replace("4", "4O"), {}, "line 3, column 'b': '4O' is not a number; correct it"),
        (PLAIN.replace("4", "NA"), {}, "line 3, column 'b': the value is missing.*problem.missing"),
        (PLAIN.replace("4", "inf"), {}, "line 3, column 'b': the number is infinite"),
        ("a;y\n1.5;0\n2,5;1\n3.5;1\n", {}, "line 3.*mixes decimal points and commas"),
        ("a,b,y\n1,,0\n2,,1\n", {"missing": "mean"}, "'b' has no value"),
        ("a,b,y\n1,,0\n2,,1\n", {"missing": "drop"}, "every row.*'b'"),
        (
            ["a,c,y\n1,2,0\n", PLAIN, PLAIN],
            {},
            "agent '0' doesn't fit.*lacks 'b' and it also has 'c'",
        ),
        ([PLAIN, "y,a,b\n0,1,2\n"], {}, "agent '1'.*label column is 'b'"),
        ([PLAIN, "1 1:2\n"], {}, "LIBSVM"),
    ],
)
def test_bad_data_is_refused_before_any_agent_starts(boot, data, options, message):
    with pytest.raises(InputError, match=message):
        boot(data, **options)
