"""The point from which a new run begins, read from an earlier run's result."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.starting_point import StartingPoint
from proxmesh.data.job import Job
from proxmesh.results.result import Result
from proxmesh.runfile.problem import LINKS, Factorization, TableProblem, problem_from
from proxpda.errors import InputError
from proxpda.wording import quoted

Start = Result | str | PathLike[str]


def warm_started(job: Job, start: Start | None) -> Job:
    """Raises `InputError` if `start` is no result, or one of another kind of problem."""
    if start is None:
        return job
    if not isinstance(start, Result | str | PathLike):
        raise InputError(f"`start` is a run's folder or a Result, not a {type(start).__name__}")
    result = start if isinstance(start, Result) else Result.load(Path(start))
    try:
        point = _point(result, job)
    except (InputError, KeyError, TypeError, ValueError) as error:
        why = error if isinstance(error, InputError) else f"it is not as a run writes it ({error})"
        raise InputError(f"cannot start from {result.out or 'that result'}: {why}") from None
    origin = {"beta": _beta(result, job), "started_from": str(result.details.get("run"))}
    return replace(job, start=point.model_copy(update=origin))


def _point(result: Result, job: Job) -> StartingPoint:
    if not result.x.size or not np.isfinite(result.x).all() or result.status == "diverged":
        raise InputError(f"its run ended as {result.status}, with no usable x")
    problem = problem_from(job.problem) if job.problem else None
    kind = _settings(result, "problem").get("kind")
    if isinstance(problem, TableProblem):
        if kind is None:
            raise InputError(
                "it names no columns; give the coordinator's folder of a run on tables"
            )
        if kind != problem.kind and not (kind in LINKS and LINKS[kind] == LINKS.get(problem.kind)):
            raise InputError(f"it is of the kind {quoted(kind)}, and this run is {problem.kind}")
        if isinstance(problem, Factorization):
            return _dictionary(result, problem)
        return _model(result.details)
    if kind == "coupled" or "multipliers" in result.arrays:
        multipliers = result.arrays.get("multipliers")
        shared = None if multipliers is None else multipliers.mean(axis=0)
        return StartingPoint(blocks=result.blocks, multipliers=shared)
    return StartingPoint(x=result.x_mean)


def _dictionary(result: Result, problem: Factorization) -> StartingPoint:
    x = result.x_mean
    if x.shape[1] != problem.rank:
        raise InputError(f"its dictionary has the rank {x.shape[1]}, not {problem.rank}")
    return StartingPoint(x=x, features=tuple(result.details["columns"]))


def _model(details: dict[str, Any]) -> StartingPoint:
    rows = [*details["coefficients"].values(), details["intercept"]]
    classes = tuple(rows[-1]) if isinstance(rows[-1], dict) else ()
    x = np.array([[row[name] for name in classes] if classes else [row] for row in rows], float)
    if not np.isfinite(x).all():
        raise InputError("its coefficients are not all finite")
    return StartingPoint(x=x, features=tuple(details["coefficients"]), classes=classes)


def _beta(result: Result, job: Job) -> float | None:
    """Only a β that `auto` found for the same method says anything."""
    then, now = _settings(result, "algorithm"), job.options.algorithm
    alike = then.get("beta") == now.beta == "auto" and then.get("name") == now.name
    return result.beta if alike else None


def _settings(result: Result, section: str) -> dict[str, Any]:
    return dict(result.details.get("settings", {}).get(section, {}))
