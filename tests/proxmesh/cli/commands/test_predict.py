"""`proxmesh predict`: a row out for each row in, and nothing lost on an error."""

import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from proxmesh import InputError
from proxmesh.cli import app
from proxmesh.cli.commands import predict as command
from tests.proxmesh.results.survey import FEATURES, fit, survey
from tests.support import cli

IDS = ["007", "NA", "aB", "Ab", "=1+1", "@x", "-5", "+x", "\tt", 'a,"b"\nc', "#9", "é 1e3", ""]
SAFE = ["007", "NA", "aB", "Ab", "'=1+1", "'@x", "-5", "'+x", "'\tt", *IDS[9:]]
NEW = survey(len(IDS), seed=1)[[*FEATURES, "ill"]].assign(id=IDS)[["id", "ill", *FEATURES]]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return fit(survey(), "logistic", out=tmp_path_factory.mktemp("run"), missing="mean")


@pytest.fixture
def predict(result, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "start_logging", lambda **_: None)

    def predict(text, *more, run=result.out):
        (tmp_path / "in.csv").write_text(text)
        arguments = ["predict", run, tmp_path / "in.csv", "--out", tmp_path / "out.csv", *more]
        CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        return read(tmp_path / "out.csv")

    return predict


def read(path):
    with path.open(newline="") as file:
        return list(csv.reader(file))


def test_ids_come_along_as_text_and_a_label_is_scored(result, tmp_path):
    NEW.to_csv(tmp_path / "in.csv", index=False)
    more = "--out", tmp_path / "out.csv", "--keep", "id", "--keep", "ward"
    done = cli("predict", result.out / "model.json", tmp_path / "in.csv", *more)
    assert (done.returncode, done.stderr) == (0, "")
    assert f"{result.model.score(NEW)['auc']:.3f}" in done.stdout
    head, *rows = read(tmp_path / "out.csv")
    assert head == ["id", "ward", "prediction", "probability"]
    ids, wards, predictions, probabilities = map(list, zip(*rows, strict=True))
    assert (ids, wards, predictions) == (SAFE, list(NEW.ward), list(result.model.predict(NEW)))
    assert list(map(float, probabilities)) == list(result.model.predict_proba(NEW)[:, 1])


@pytest.mark.parametrize(
    "rows",
    [
        ["a,50,3e4,A,1", "b,,,,", "c,60,,,"],
        ["a,,,,"],
        ["a,50,3e4,A,1", ",,,,", "c,60,,,"],
        ["a,50,3e4,A,1", "b,,,,"],
    ],
)
def test_a_row_with_few_cells_or_none_is_still_a_row(predict, rows):
    written = predict("\n".join(["id,age,income,ward,smoker", *rows, ""]), "--keep", "id")
    assert [row[0] for row in written[1:]] == [row.partition(",")[0] for row in rows]


def test_a_row_without_a_prediction_keeps_its_place(predict):
    rows = predict(
        "age,income,ward,smoker\n50,1,A,1\n50,1,Z,1\n,1,B,1\n", "--unseen=drop", "--missing=drop"
    )
    assert [row == ["", ""] for row in rows[1:]] == [False, True, True]


def test_each_class_has_its_probability(predict, tmp_path):
    frame = survey().replace({"grade": {3: "=top"}})
    model = fit(frame, "multinomial", out=tmp_path / "run").model
    head, *rows = predict(NEW.to_csv(index=False), run=tmp_path / "run")
    assert head == ["prediction", "probability_1", "probability_2", "probability_=top"]
    assert np.array(rows)[:, 1:].astype(float).tolist() == model.predict_proba(NEW).tolist()
    assert "'=top" in [row[0] for row in rows]


@pytest.mark.parametrize(
    ("frame", "more", "said"),
    [
        (NEW.drop(columns="age"), [], "lacks the column 'age'"),
        (NEW.replace({"ward": {"B": "b2"}}), [], "never saw 'b2'"),
        (NEW, ["--keep", "ids"], "no column 'ids' to keep; did you mean 'id'"),
        (NEW, ["--unseen", "maen"], "did you mean 'mean'"),
        (NEW, ["--set", "decimal=;"], "the option 'decimal'"),
        (NEW.assign(probability=1), ["--keep", "probability"], "output has a column of that name"),
    ],
)
def test_an_error_leaves_the_earlier_output(predict, tmp_path, frame, more, said):
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(InputError, match=said):
        predict(frame.to_csv(index=False), *more)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_the_input_is_never_replaced(predict, tmp_path):
    with pytest.raises(InputError, match="would replace the table"):
        predict(NEW.to_csv(index=False), "--out", tmp_path / "in.csv")
