"""Predictions from files, DataFrames and arrays, against the coefficients applied by hand."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse, special
from sklearn.datasets import dump_svmlight_file

import proxmesh
from proxmesh import InputError, Model, Result
from proxmesh.data import tables
from tests.proxmesh.data.problems import runs
from tests.proxmesh.results.survey import FEATURES, coefficients, design, document, fit, survey
from tests.support import ROOT, assert_same_bits

FRAME, NEW = survey(), survey(40, seed=1)
GAPS = FRAME.assign(
    age=FRAME.age.mask(FRAME.index % 9 == 0), ward=FRAME.ward.mask(FRAME.index % 7 == 0)
)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return fit(GAPS, "logistic", out=tmp_path_factory.mktemp("run"), missing="mean", divide_by=3)


def by_hand(result, frame):
    columns = design(frame, None)
    columns.loc[frame.ward.isna(), ["ward=A", "ward=B", "ward=C"]] = np.nan
    means = {"age": GAPS.age.mean()} | GAPS.ward.value_counts(normalize=True).add_prefix(
        "ward="
    ).to_dict()
    return special.expit(columns.fillna(means) @ coefficients(result)).to_numpy()


def test_every_kind_of_input_gives_the_same_probabilities(result, tmp_path):
    new, model = pd.concat([NEW, GAPS[:30]], ignore_index=True), Model.load(result.out)
    shuffled = new[["smoker", "w", "ward", "income", "age"]].rename(columns=str.upper)
    shuffled.to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    new.to_parquet(tmp_path / "a.parquet")
    inputs = [
        *(tmp_path / "a.csv", str(tmp_path / "a.parquet"), shuffled, new.convert_dtypes()),
        *(new.astype({"ward": "category", "smoker": bool}), pa.Table.from_pandas(new)),
        *(new[FEATURES].to_numpy(), new[FEATURES].to_numpy().tolist(), new.to_dict("list")),
    ]
    expected = by_hand(result, new)
    for data in inputs:
        np.testing.assert_allclose(
            model.predict_proba(data), np.c_[1 - expected, expected], atol=1e-13
        )
    assert model.predict(new).tolist() == np.where(expected > 0.5, "yes", "no").tolist()
    assert (model.columns, model.classes) == (tuple(FEATURES), ("no", "yes"))
    assert (
        model == result.model == Result.load(result.out).model == pickle.loads(pickle.dumps(model))
    )


@pytest.mark.slow
def test_a_file_in_many_blocks_gives_the_same_bits_and_scores(result, tmp_path, monkeypatch):
    many = survey(150_000, seed=2)[[*FEATURES, "ill"]].sort_values("ward")
    many.to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.setattr(tables, "BLOCK_CELLS", 1000)
    assert len(list(tables.read_blocks(tmp_path / "a.csv", result.model.file.problem()))) > 1
    assert (
        result.model.predict_proba(tmp_path / "a.csv").tobytes()
        == result.model.predict_proba(many).tobytes()
    )
    parts, whole = map(result.model.score, (tmp_path / "a.csv", many))
    assert parts.pop("confusion") == whole.pop("confusion")
    assert parts == pytest.approx(whole, abs=1e-4)


def test_the_training_rows_score_as_the_run_said(result):
    ours, run = result.model.score(GAPS), result.details["evaluation"]["train"]
    assert (ours["confusion"], ours["log_loss"]) == (
        run["confusion"],
        pytest.approx(run["log_loss"]),
    )


def test_what_the_model_cannot_use_is_named(result, caplog):
    model, odd = result.model, NEW.assign(ward=["Z", *NEW.ward[1:]])
    for data, said in [
        (NEW.drop(columns=["age", "ward"]), "lacks the columns 'age', 'ward'"),
        (odd, "row 1, column 'ward': the model never saw 'Z', only 'A', 'B', 'C'"),
        (NEW.assign(age=[1, "old", *NEW.age[2:]]), "row 2, column 'age': 'old' is not a number"),
        (NEW.assign(age=np.inf), "infinite"),
        (np.zeros((3, 7)), "rows × 4 columns: 'age'"),
        (NEW[:0], "no rows"),
    ]:
        with pytest.raises(InputError, match=said):
            model.predict(data)
    assert model.predict(odd, unseen="drop").tolist() == [None, *model.predict(NEW)[1:]]
    assert "'Z', which the model never saw (1 row): those rows have no prediction" in caplog.text
    averaged = by_hand(result, odd.replace("Z", None))
    np.testing.assert_allclose(model.predict_proba(odd, unseen="mean")[:, 1], averaged)


def test_gaps_do_what_they_did_in_training_unless_told_otherwise():
    strict, dropping = (
        fit(FRAME, "least-squares").model,
        fit(GAPS, "least-squares", missing="drop").model,
    )
    with pytest.raises(InputError, match="row 1, column 'age': the value is missing"):
        strict.predict(GAPS)
    assert np.isfinite(strict.predict(GAPS, missing="mean")).all()
    assert (np.isnan(dropping.predict(GAPS)) == GAPS.isna().any(axis=1)).all()
    with pytest.raises(InputError, match="no classes"):
        strict.predict_proba(FRAME)


def test_expected_counts_take_the_offset():
    result = fit(FRAME, "poisson", offset="log_years", weights="w")
    expected = np.exp(design(NEW, None) @ coefficients(result) + NEW.log_years)
    np.testing.assert_allclose(result.model.predict(NEW.drop(columns="w")), expected)
    with pytest.raises(InputError, match="lacks the column 'log_years'"):
        result.model.predict(NEW[FEATURES])


def test_codes_stay_text_and_stated_gaps_stay_gaps(tmp_path):
    codes, x = ["042", "42", "7", "NA"] * 10, np.arange(40.0) % 7
    y = x + np.tile([5, 1, 0, 9], 10)
    options = {"one_hot": "code", "missing": "mean", "missing_values": [-99]}
    model = runs.fit(tmp_path, runs.table(code=codes, x=x, y=y), **options).model
    (tmp_path / "new.csv").write_text(runs.table(x=[0, 0, 0, -99], code=["42", "042", "NA", "7.0"]))
    assert model.predict(tmp_path / "new.csv") == pytest.approx([1, 5, 9, x.mean()], abs=1e-6)
    assert model.predict(pd.DataFrame({"code": [42.0, 7], "x": [0, -99]})) == pytest.approx(
        [1, x.mean()], abs=1e-6
    )


def test_files_without_a_header_go_by_position_with_or_without_the_label(tmp_path, caplog):
    def text(frame):
        return frame.to_csv(index=False, header=False)

    columns = ["cost", "age", "grade", "w"]
    model = runs.fit(tmp_path, text(FRAME[columns]), label=0, one_hot=[2], drop=[3]).model
    predicted = []
    for kept in (columns, columns[1:], columns[1:3]):
        (tmp_path / "new.csv").write_text(text(NEW[kept]))
        predicted.append(model.predict(tmp_path / "new.csv").tolist())
    assert predicted == [model.predict(NEW[columns[1:3]].to_numpy()).tolist()] * 3
    unnamed = pd.DataFrame(NEW[columns[1:]].to_numpy())
    assert model.predict(unnamed).tolist() == predicted[0]
    assert "lacking was taken to be the label, column 0" in caplog.text
    assert np.corrcoef(predicted[0], NEW.cost)[0, 1] > 0.3


def test_libsvm_files_and_sparse_matrices(tmp_path, caplog):
    rows = sparse.random(700, 400, 0.02, format="csr", random_state=0)
    labels = np.where(rows @ np.linspace(-1, 1, 400) > 0, 1, -1)
    for name, matrix in (("all", rows), ("few", rows[:3]), ("wider", sparse.hstack([rows, rows]))):
        dump_svmlight_file(
            matrix, labels[: matrix.shape[0]], str(tmp_path / name), zero_based=False
        )
    stop = {"stop": {"max_rounds": 10}}
    result = runs.fit(tmp_path, (tmp_path / "all").read_text(), run=stop, kind="logistic")
    *weights, intercept = coefficients(result)
    expected = special.expit(rows @ weights + intercept)
    for data in (tmp_path / "all", tmp_path / "few", tmp_path / "wider", rows):
        ours = result.model.predict_proba(data)[:, 1]
        np.testing.assert_allclose(ours, expected[: len(ours)])
    assert result.model.predict(rows).tolist() == np.where(expected > 0.5, 1, -1).tolist()
    assert "never saw the indices '401'" in caplog.text
    assert "ended as max_rounds, and had not converged" in caplog.text


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format": 2}, "upgrade proxmesh"),
        ({"link": "log"}, "its link"),
        ({"coefficients": {"age": 1.0}}, "an entry for each feature"),
        ({"intercept": None}, "intercept"),
        ({"kind": "quadratic"}, "no model as a run writes it"),
    ],
)
def test_a_damaged_model_is_refused(result, tmp_path, change, said):
    stored = json.loads((result.out / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(stored | change))
    with pytest.raises(InputError, match=said):
        Model.load(tmp_path)


def test_a_run_of_format_1_predicts_or_says_what_it_lacks(tmp_path):
    stored = ROOT / "tests/stored/1/model"
    out = shutil.copytree(stored / "survey", tmp_path / "run")
    rows, result = pd.read_csv(stored / "survey.csv", dtype={"ward": str}), Result.load(out)
    predicted = result.model.predict(stored / "survey.csv")
    # Its fit on these rows is stored with it.
    assert np.sqrt(np.mean((predicted - rows.cost) ** 2)) == pytest.approx(
        result.details["rms_error"]
    )
    shutil.rmtree(out / "state")
    complete = rows.notna().all(axis=1)
    assert Model.load(out).predict(rows[complete]).tolist() == predicted[complete].tolist()
    with pytest.raises(InputError, match="lacks the training means"):
        Model.load(out).predict(rows)
    own = {"run": "1", "agent": "north"}
    Result(status="converged", message="", exit_status=0, rounds=9, details=own).write(tmp_path)
    with pytest.raises(InputError, match=r"only this agent's x.*use the coordinator's folder"):
        Model.load(tmp_path)
    with pytest.raises(InputError, match="factorization run, which has no label"):
        Model.load(stored.parent / "factorization")


@pytest.mark.slow
def test_dataframes_train_as_their_files_do(tmp_path):
    run = document(GAPS, "logistic", missing="mean", holdout=0.2)
    for site, frame in run["problem"]["data"].items():
        frame.to_csv(tmp_path / f"{site}.csv", index=False)
    files = run | {"problem": run["problem"] | {"data": str(tmp_path / "{agent}.csv")}}
    ours, theirs = proxmesh.run(run), proxmesh.run(files, backend="sim")
    assert_same_bits(ours, theirs)
    assert (ours.model, ours.details["evaluation"]) == (theirs.model, theirs.details["evaluation"])

    whole = run | {"problem": run["problem"] | {"data": GAPS[[*FEATURES, "ill"]]}}
    assert proxmesh.run(whole, backend="sim").details["evaluation"]["holdout"]["rows"] == 180
    run["problem"]["data"]["east"] = run["problem"]["data"]["south"]
    with pytest.raises(InputError, match="'east', but the topology has no such agent"):
        proxmesh.run(run)
    del run["problem"]["data"]["south"]
    with pytest.raises(InputError, match="lacks the DataFrame of agent 'south'"):
        proxmesh.run(run)
