"""Reads model.json, or puts a model together from a run that was stored without one."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from coordinator.journal import JournalStore
from protocol.summary import Pooled
from proxhost.storage import FolderDisk, MemoryDisk
from proxmesh.data.problems.model_file import FORMAT, ModelFile
from proxmesh.results.file_names import MODEL_FILE, RESULT_FILE
from proxmesh.runfile.problem import Supervised, problem_from
from proxpda.errors import InputError
from proxpda.wording import listing


def load_model_file(path: Path) -> ModelFile:
    """`path` is a model.json, or a run's folder."""
    if path.name == RESULT_FILE:
        path = path.parent
    if path.is_dir():
        has_only_result = (path / RESULT_FILE).exists() and not (path / MODEL_FILE).exists()
        path /= RESULT_FILE if has_only_result else MODEL_FILE
    try:
        document = dict(json.loads(path.read_bytes()))
        if path.name == RESULT_FILE:
            return _from_result(document, path.parent)
        if document["format"] > FORMAT:
            raise InputError(f"{path} has format {document['format']}; upgrade proxmesh to read it")
        return ModelFile.model_validate(document)
    except OSError as error:
        cure = f"give the folder that a run or an agent wrote to, or a {MODEL_FILE}"
        raise InputError(f"cannot read {path}: {error.strerror}; {cure}") from None
    except InputError:
        raise
    except ValidationError as error:
        found = error.errors()[0]
        why = ": ".join([*map(str, found["loc"][:1]), found["msg"].removeprefix("Value error, ")])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        why = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    raise InputError(f"{path} is no model as a run writes it ({why}); copy it again")


def _from_result(result: Mapping[str, Any], folder: Path) -> ModelFile:
    if "agent" in result and "coefficients" not in result:
        raise InputError(
            f"{folder} holds no {MODEL_FILE}, only this agent's x, which lacks the columns' names "
            f"and scales; use the coordinator's folder, or copy its {MODEL_FILE} here"
        )
    settings = result["settings"].get("problem", {"kind": "custom"})
    # Runs of format 1 state no rules for reading cells, and centred unless they say otherwise.
    problem = problem_from({"table_rules": 1, "standardize": True} | settings)
    if not isinstance(problem, Supervised):
        raise InputError(f"{folder} holds a {problem.kind} run, which has no label to predict")
    entries = [*result.get("coefficients", {}).values(), result.get("intercept")]
    coefficients = np.array(
        [list(entry.values()) if isinstance(entry, dict) else [entry] for entry in entries], float
    )
    if not (result["rounds"] and np.isfinite(coefficients).all()):
        raise InputError(
            f"{folder} holds no model: its run ended as {result['status']} without one"
        )
    pooled = _journaled(folder, result) or _from_names(result, problem, folder)
    return ModelFile.of(problem, pooled, coefficients, result["status"])


def _journaled(folder: Path, result: Mapping[str, Any]) -> Pooled | None:
    disk = FolderDisk(folder / "state" / "coordinator")
    journal = JournalStore(disk, MemoryDisk()).read().journal
    return journal.pooled if journal and journal.run == result["run"] else None


def _from_names(result: Mapping[str, Any], problem: Supervised, folder: Path) -> Pooled:
    """All but the means, which only the journal has."""
    if problem.offset_column is not None or problem.weights is not None or "reference" in result:
        raise InputError(f"{folder} lacks its {MODEL_FILE}; copy it from one of the agents")
    categories: dict[str, list[str]] = {}
    for feature in result["coefficients"] if problem.one_hot else ():
        column, equals, level = feature.partition("=")
        if equals:
            categories.setdefault(column, []).append(level)
    if len(categories) != len(problem.one_hot):
        raise InputError(
            f"{folder} lacks both {MODEL_FILE} and the journal in state/, and the categories of "
            f"{listing(problem.one_hot)} can't be told from its coefficients; run it again"
        )
    return Pooled(
        rows=1,
        features=tuple(result["coefficients"]),
        label=result["label"],
        classes=dict.fromkeys(result.get("classes", ()), 1),
        positive=result.get("positive", ()),
        categories=categories,
        dropped_columns=tuple(str(each) for each in problem.drop),
    )
