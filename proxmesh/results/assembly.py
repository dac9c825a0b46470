"""From what the coordinator concluded to the result that users see."""

import math
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.actions import Conclusion
from protocol import exits
from proxmesh import __version__
from proxmesh.data.job import Job
from proxmesh.data.problems.column_findings import diagnose
from proxmesh.data.problems.dealing import row_order
from proxmesh.data.problems.model_file import ModelFile
from proxmesh.data.problems.models import describe_model, final_coefficients
from proxmesh.results.changes import describe_changes
from proxmesh.results.evaluation import describe_fit
from proxmesh.results.model import Model
from proxmesh.results.result import Result
from proxmesh.results.timing import describe_timing
from proxmesh.runfile.problem import Supervised, problem_from
from proxpda.arrays import Array
from proxpda.control.plan import HISTORY_COLUMNS
from proxpda.steps.stochastic.reports import EXACT_OBJECTIVE


def assemble(job: Job, conclusion: Conclusion) -> Result:
    answers, row = conclusion.answers, conclusion.row
    figures = {} if row is None else dict(zip(HISTORY_COLUMNS, row.tolist(), strict=True))
    # A method whose rounds only estimate the objective evaluates it for the answers.
    exact = [answer.scores.get(EXACT_OBJECTIVE) for answer in answers.values()]
    if figures and any(value is not None for value in exact):
        figures["objective"] = sum(math.nan if value is None else value for value in exact)
    history = dict(zip(HISTORY_COLUMNS, conclusion.history.T.copy(), strict=True))
    if np.isnan(history["potential"]).all():
        del history["potential"]
    arrays = join([answer.arrays for answer in answers.values()])
    if "codes" in arrays and not conclusion.lost and len(answers) == len(conclusion.members):
        order = row_order({agent: job.sources.get(agent) for agent in answers})
        arrays["codes"] = arrays["codes"] if order is None else arrays["codes"][:, order]
    details: dict[str, Any] = {}
    pooled, statistics, fitted = conclusion.pooled, conclusion.statistics, None
    found = diagnose(job.problem, pooled if answers else None, statistics)
    if answers and pooled is not None:
        described, doubts, fitted = _model(job, conclusion, arrays["x"])
        details |= described
        details |= {
            "dropped_rows": pooled.dropped_rows,
            "dropped_columns": list(pooled.dropped_columns),
            "taken_as_missing": list(pooled.taken_as_missing),
            "warnings": [*found.warnings, *doubts],
            "notes": list(found.notes),
        }
    details |= _fit([answer.scores for answer in answers.values()])
    accounted = {*answers, *conclusion.lost}
    unanswered = [agent for agent in conclusion.members if agent not in accounted]
    if unanswered and conclusion.rounds:
        details["unanswered"] = unanswered
    details |= describe_changes(conclusion)
    details |= describe_timing(conclusion.accounts)
    details |= {
        "run": conclusion.run,
        "settings": job.options.document(),
        "versions": {
            "proxmesh": __version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
            "platform": f"{platform.system()} {platform.machine()}",
        },
    }
    finish = conclusion.finish.model_dump(exclude={"type"})
    model = pooled and problem_from(job.problem)
    caveat = model.caveat(details) if isinstance(model, Supervised) else None
    caveats = [*filter(None, [caveat]), *found.caveats]
    if caveats and finish["status"] in exits.FINISHED:
        finish["message"] += f"; but {', and '.join(caveats)}"
    return Result(
        **finish,
        rounds=conclusion.rounds,
        objective=figures.get("objective"),
        gap=figures.get("gap"),
        consensus_error=figures.get("consensus_error"),
        beta=figures.get("beta"),
        method=conclusion.method,
        seconds=conclusion.seconds,
        lost=conclusion.lost,
        faults=conclusion.faults,
        restarts=conclusion.restarts,
        details=details,
        agents=tuple(answers),
        arrays=arrays,
        history=history,
        model=fitted,
    )


def _model(
    job: Job, conclusion: Conclusion, x: Array
) -> tuple[dict[str, Any], list[str], Model | None]:
    """What result.json says of a table's model, the warnings on its fit, and the model itself."""
    problem, pooled, sent = problem_from(job.problem), conclusion.pooled, conclusion.model
    assert pooled is not None
    if not isinstance(problem, Supervised):
        return {"columns": list(pooled.features)}, [], None
    if sent is None:
        coefficients = final_coefficients(problem, pooled, x, conclusion.statistics)
        return describe_model(problem, pooled, coefficients), [], None
    fit, doubts = describe_fit(
        problem, pooled, sent, conclusion.evaluations, [*conclusion.answers], conclusion.statistics
    )
    model = Model(ModelFile.of(problem, pooled, sent.coefficients, sent.collect.finish.status))
    return describe_model(problem, pooled, sent.coefficients) | fit, doubts, model


def join(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """The arrays of solution.npz, from each agent's own."""
    joined: dict[str, Array] = {}
    if any("binding" in part for part in parts):
        parts = [
            {**part, "binding": part.get("binding", np.zeros_like(part["x"]))} for part in parts
        ]
    for name in parts[0] if parts else ():
        own = [part[name] for part in parts if name in part]
        if name == "codes":
            joined[name] = np.hstack(own)
        elif len({array.shape for array in own}) == 1:
            joined[name] = np.stack(own)
        else:
            joined[name] = np.concatenate([array.ravel() for array in own])
            joined["offsets"] = np.cumsum([0, *(array.size for array in own)])
    return joined


def _fit(scores: Sequence[Mapping[str, float]]) -> dict[str, float]:
    total: Counter[str] = Counter()
    for own in scores:
        total.update(own)
    rows, fit = total["rows"], dict[str, float]()
    if rows:
        fit["rows"] = int(rows)
        if "correct" in total:
            fit["accuracy"] = total["correct"] / rows
        if "squared_error" in total:
            fit["rms_error"] = math.sqrt(total["squared_error"] / rows)
        if "outliers" in total:
            fit["outliers"] = int(total["outliers"])
    return fit
