import json
import re

import jsonschema
import pytest
from ruamel.yaml import YAML

from proxmesh.cli.commands.files import check, init, schema
from proxmesh.runfile import load, parse
from proxpda.errors import InputError

FACTORY = """
import numpy as np
print("imported")

class Bowl:
    def __init__(self, agent):
        self.dim = 2
    def value(self, x):
        return float(x @ x)
    def gradient(self, x):
        return 2 * x
"""


@pytest.fixture
def starter(tmp_path, capsys):
    init(tmp_path)
    capsys.readouterr()
    return tmp_path / "run.yaml"


def test_init_overwrites_only_when_told(starter):
    starter.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        init(starter)
    assert starter.read_text() == "mine"
    init(starter, force=True)
    assert load(starter).problem.kind == "logistic"


def test_the_starter_s_values_are_the_defaults(starter):
    run = load(starter)
    problem = {"kind": run.problem.kind, "data": run.problem.data}
    bare = parse({"topology": run.topology, "problem": problem}, starter.parent)
    assert run.document() == bare.document()


def test_the_starter_s_commented_keys_are_valid_and_fit_the_schema(starter, capsys):
    starter.write_text(re.sub(r"(?m)^( *)# (?=\w+:|  - )", r"\1", starter.read_text()))
    run = load(starter)
    assert len(run.faults) == 2
    schema()
    validator = jsonschema.Draft202012Validator(json.loads(capsys.readouterr().out))
    validator.validate(YAML(typ="safe").load(starter))
    validator.validate(run.document())
    assert not validator.is_valid({**run.document(), "stop": {"rounds": 1}})


def test_check_shows_what_was_understood(starter, capsys):
    table = "id,x,sick\n1,0.5,yes\n2,1.5,no\n3,0.25,no\n4,2,yes\n5,3,no\n"
    (starter.parent / "t.csv").write_text(table)
    check(starter, as_json=True, overrides=["problem.data=t.csv"])
    found = json.loads(capsys.readouterr().out)
    assert [found[key] for key in ("agents", "edges", "rows", "features")] == [4, 4, 5, 2]
    assert (found["label"], found["positive"]) == ("sick", ["yes"])
    assert found["shares"] == {"0": 2, "1": 1, "2": 1, "3": 1}
    assert found["spectral_gap"] == pytest.approx(2)
    assert 0 < found["beta_start"] < found["beta_theory"]
    assert "'id' looks like an id" in found["notes"][0]

    check(starter, overrides=["problem.data=t.csv"])
    text = capsys.readouterr().out
    for words in ("5 rows, 2 features", "positive  'yes'", "spectral gap 2", "β = ", "note"):
        assert words in text


def test_check_compares_a_gradient_with_finite_differences(starter, capsys):
    (starter.parent / "bowl.py").write_text(FACTORY)
    check(starter, as_json=True, overrides=["problem={kind: custom, factory: 'bowl.py:Bowl'}"])
    found = json.loads(capsys.readouterr().out)
    assert found["gradient_error"] < 1e-6
    assert found["lipschitz"] is found["rows"] is None


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("2 * x", "x", "agent '0': gradient.* disagrees with finite differences"),
        ("2 * x", "x[:1]", "agent '0': .*shape"),
        ("dim = 2", "dim = 2 + agent.index", "agent '1' has dimension 3"),
        ("dim = 2", "dim = 2**24 + 1", "limit"),
    ],
)
def test_check_refuses_a_wrong_objective(starter, right, wrong, message):
    (starter.parent / "bowl.py").write_text(FACTORY.replace(right, wrong))
    with pytest.raises(InputError, match=message):
        check(starter, overrides=["problem={kind: custom, factory: 'bowl.py:Bowl'}"])
