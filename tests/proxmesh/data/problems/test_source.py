"""Sources on their way to agents: pickled, exported, or named on an agent's command line."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from protocol.summary import Pooled, Summary
from proxmesh.data.problems import export_shard, own_source
from proxpda.agent import Agent
from proxpda.errors import InputError
from proxpda.steps.coupled import CoupledBlock
from tests.proxmesh.data.problems.bootstrap import Bootstrap

TABLE = "who,x,colour,y\nann,0.1,red,M\nbob,?,blue,B\ncat,0.7,red,B\ndan,1e-3,green,M\n"
TABLE_KEYS = {"drop": [0], "one_hot": ["colour"], "missing": "mean"}
SPARSE = "".join(f"{row % 2} {row + 1}:0.1 {row + 7}:{row / 3}\n" for row in range(700))
FACTORY = """
from dataclasses import dataclass
import numpy as np
from bowl_shapes import WIDTH

@dataclass
class Bowl:
    centre: float
    dim: int = WIDTH
    matrix = np.ones((1, WIDTH))
    target = np.ones(1)
    def value(self, x):
        return float(((x - self.centre) ** 2).sum())
    def gradient(self, x):
        return 2 * (x - self.centre)

def make(agent):
    return Bowl(agent.index / agent.count)

def fails(agent):
    return 1 / 0

def forgets(agent):
    Bowl(0)
"""


@pytest.fixture
def factory(tmp_path):
    (tmp_path / "bowl.py").write_text(FACTORY)
    (tmp_path / "bowl_shapes.py").write_text("WIDTH = 3\n")


def exported(source, folder):
    match export_shard(source, folder):
        case ["--data", name]:
            return own_source(folder / name, None)
        case ["--factory", name]:
            return own_source(None, f"{folder}/{name}")
    return own_source(None, None)


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (TABLE, {"split": "shuffled", **TABLE_KEYS}),
        ("1 1:0.1\n-1 4:3\n1 2:1 4:0.3\n", {}),
        (SPARSE, {}),
        (None, {"kind": "quadratic", "dim": 4}),
        (None, {"kind": "custom", "factory": "bowl.py:make"}),
    ],
    ids=["csv", "libsvm", "sparse", "quadratic", "custom"],
)
@pytest.mark.usefixtures("factory")
def test_pickled_and_exported_sources_give_the_same_bits(boot, tmp_path, data, keys):
    run = boot(data, **keys)
    problem = json.loads(json.dumps(run.problem))
    assert not {"data", "factory"} & problem.keys()
    shipped = {name: exported(source, tmp_path / name) for name, source in run.sources.items()}
    x = np.random.default_rng(0).standard_normal(run.locals[0].dim)
    for sources in (shipped, shipped, pickle.loads(pickle.dumps(run.sources))):
        again = Bootstrap(problem, sources)
        assert again.pooled == run.pooled
        for one, other in zip(run.locals, again.locals, strict=True):
            assert one.gradient(x).tobytes() == other.gradient(x).tobytes()
    assert not np.array_equal(run.locals[0].gradient(x), run.locals[1].gradient(x))


def test_a_source_holds_its_own_rows_only_and_a_summary_none(boot):
    run = boot(TABLE, **TABLE_KEYS)
    first = run.sources["0"]
    assert b"bob" in pickle.dumps(first)
    assert b"green" not in pickle.dumps(first)
    summary = first.summarize(run.problem, Agent("0", 0, 2))
    assert "bob" not in summary.model_dump_json()
    sent = Summary.model_validate_json(summary.model_dump_json())
    assert sent == summary.model_copy(update={"digest": b""})
    assert Pooled.model_validate_json(run.pooled.model_dump_json()) == run.pooled
    bare = first.summarize(
        {**run.problem, "standardize": False, "missing": "drop"}, Agent("0", 0, 2)
    )
    assert bare.means == bare.squares == ()


@pytest.mark.parametrize(
    "wrong", [{"rows": 0}, {"means": [1, 2]}, {"squares": [-1]}, {"indexed": True}]
)
def test_an_impossible_summary_is_refused(wrong):
    with pytest.raises(ValidationError):
        Summary(**{"rows": 1, "columns": ["a"], **wrong})


def test_an_agent_opens_only_what_its_own_arguments_name(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE)
    nothing = own_source(None, None)
    with pytest.raises(InputError, match="--data FILE"):
        nothing.summarize({"kind": "logistic", "data": str(tmp_path / "t.csv")}, Agent("a", 0, 1))
    with pytest.raises(InputError, match="--factory"):
        nothing.build({"kind": "custom", "factory": "bowl.py:make"}, Agent("a", 0, 1), None)
    with pytest.raises(InputError, match=r"no such file; did you mean 't\.csv'"):
        own_source(tmp_path / "tt.csv", None)


@pytest.mark.usefixtures("factory")
def test_the_kind_decides_whether_a_block_is_coupled(boot, tmp_path):
    assert isinstance(boot(kind="coupled", factory="bowl.py:make").locals[0], CoupledBlock)
    run = boot(kind="custom", factory="bowl.py:make")
    assert run.locals[1].value(np.zeros(3)) == 0.75
    export_shard(run.sources["0"], tmp_path / "out")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"bowl.py", "bowl_shapes.py"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (None, "problem.factory is required"),
        ("bowl.py", "must be FILE.py:NAME"),
        ("bowls.py:make", "no such file"),
        ("bowl.py:mkae", "did you mean 'make'"),
        ("bowl.py:fails", r"bowl\.py, line 21: ZeroDivisionError .* agent '0'"),
        ("bowl.py:forgets", "returned nothing"),
    ],
)
@pytest.mark.usefixtures("factory")
def test_a_bad_factory_is_named(boot, name, message):
    with pytest.raises(InputError, match=message):
        boot(kind="custom", factory=name)


LIGHT_RUN = """
import sys
from proxmesh.cli.check import examine
from proxmesh.runfile import parse
for data in ("sklearn:breast_cancer", "t.csv", "t.libsvm"):
    examine(parse({"topology": "grid:1x2", "problem": {"kind": "logistic", "data": data}}, "."))
print(*{"scipy", "sklearn", "networkx", "pandas", "ruamel.yaml"} & sys.modules.keys())
"""


def test_small_tables_import_no_heavy_library(tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n1,0\n2,1\n")
    (tmp_path / "t.libsvm").write_text("1 1:1\n-1 2:1\n")
    done = subprocess.run(
        [sys.executable, "-c", LIGHT_RUN], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""
