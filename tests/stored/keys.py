"""Collects every key that runs store. `python -m tests.stored.keys` adds new ones to keys.txt."""

import json
import tempfile
from pathlib import Path
from typing import get_args, get_origin

from pydantic import BaseModel

import proxmesh
from coordinator.journal import Crashes, Journal, Tally
from coordinator.stored import StoredAs
from node_service.checkpoints import CHECKPOINT, Checkpoint
from proxmesh.results.folder import RunFolder
from proxpda.state import State
from proxpda.stored import RECORDS
from tests.support import events

HERE = Path(__file__).parent
LIST = HERE / "keys.txt"
#: Run file, and what to change in it, so that each form, metric and step stores its keys.
RUNS = [
    *((path, []) for path in sorted(HERE.glob("[0-9]*/**/*.yaml"))),
    (HERE / "1/exact.yaml", ["algorithm.name=in-prox-pda", "faults=[]"]),
    (HERE / "1/exact.yaml", ["algorithm.name=in-prox-pda", "algorithm.beta=2", "faults=[]"]),
    (HERE / "1/gradient.yaml", ["algorithm.beta={start: 9, increment: 1}"]),
    (
        HERE.parents[1] / "examples/logistic.yaml",
        ["algorithm={name: stochastic-prox-pda, bits: 4}", "stop.max_rounds=10"],
    ),
    (HERE / "1/coupled.yaml", ["algorithm.name=prox-gpda"]),
    (HERE / "1/factorization.yaml", ["algorithm.name=prox-gpda"]),
    (
        HERE / "1/factorization.yaml",
        ["changes=[{at_round: 5, leave: 0}, {at_round: 99, leave: 1}]"],
    ),
]


def declared(kind, path):
    """The keys of a model, and of the models inside it."""
    for mark in getattr(kind, "__metadata__", ()):
        if isinstance(mark, StoredAs):
            kind = mark.model
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        kind.model_rebuild()
        for name, field in kind.model_fields.items():
            inner = f"{path}.{field.alias or name}"
            yield inner
            yield from declared(field.rebuild_annotation(), inner)
    for argument in get_args(kind):
        yield from declared(argument, path)


def declared_arrays():
    """Which of these a checkpoint holds depends on how far its run has come."""
    yield from State.__annotations__
    yield from (prefix + key for prefix, keys in RECORDS.items() for key in keys.values())


def nested(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from nested(inner, f"{path}.{key}")


def written(out):
    """The keys of a run's folder that no model declares."""
    journal = RunFolder(out).journal_store().read().journal.model_dump(exclude={"generation"})
    yield from nested(journal["identity"], "journal.identity")
    for member in journal["members"].values():
        yield from nested(member["share"], "journal.members.share")
    for commit in journal["commits"]:
        yield from nested(commit["clock"], "journal.commits.clock")
        for plan in commit["clock"]["planned"]:
            yield from nested(plan, "journal.commits.clock.planned")
    for path in out.glob("state/agents/*/*.checkpoint"):
        for state in CHECKPOINT.decode(path.read_bytes()).states.values():
            yield from nested(state, "checkpoint.states")
    for name in "result", "topology":
        yield from (f"{name}.{key}" for key in json.loads((out / f"{name}.json").read_text()))
    yield from (f"events.{key}" for event in events(out) for key in event)
    result = proxmesh.Result.load(out)
    yield from (f"solution.{key}" for key in result.arrays)
    yield from (f"history.{key}" for key in result.history)


def stored_keys(folder):
    keys = {f"checkpoint.states.{name}" for name in declared_arrays()}
    for model in Journal, Tally, Crashes, Checkpoint:
        keys.update(declared(model, model.__name__.lower()))
    for number, (run_file, overrides) in enumerate(RUNS):
        out = folder / str(number)
        proxmesh.run(run_file, backend="sim", out=out, overrides=overrides)
        keys.update(written(out))
    return keys


def listed_keys():
    return set(LIST.read_text().split())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        keys = listed_keys() | stored_keys(Path(folder))
    LIST.write_text("".join(f"{key}\n" for key in sorted(keys)))
