"""What an agent writes for its owner: the model, and on a machine of its own a whole result."""

import logging
from pathlib import Path
from typing import Any

from node_service.actions import Delivered, Keep
from proxmesh.data.problems.model_file import ModelFile
from proxmesh.data.problems.models import describe_model
from proxmesh.results.assembly import join
from proxmesh.results.evaluation import own_scores
from proxmesh.results.file_names import MODEL_FILE
from proxmesh.results.folder import RunFolder
from proxmesh.results.model import Model
from proxmesh.results.result import Result
from proxmesh.runfile.problem import Supervised, problem_from
from proxpda.errors import InputError

log = logging.getLogger(__name__)


def write_own_result(out: Path, agent: str, keep: Keep) -> str | None:
    """Returns what went wrong, if anything."""
    folder = RunFolder(out)
    details, model = {"run": keep.run, "agent": agent}, None
    if keep.model is not None:
        described, model = _own_model(keep.model, keep.collect.finish.status)
        details |= described
    result = Result(
        **keep.collect.finish.model_dump(exclude={"type"}),
        rounds=keep.collect.round,
        details=details,
        model=model,
        agents=(agent,),
        arrays=join([keep.arrays]),
    )
    try:
        if folder.has_result and _owner(out) != (keep.run, agent):
            folder.set_results_aside(f"before-{keep.run}")
            log.info("moved the result of another run to %s", out / f"before-{keep.run}")
        result.write(out)
    except OSError as error:
        return f"this agent cannot write its own result to {out}: {error.strerror}"
    return None


def write_own_model(out: Path, keep: Keep) -> None:
    """All that an agent of a local run keeps. The run's own folder has it too, and the rest."""
    if keep.model is None:
        return
    try:
        _own_model(keep.model, keep.collect.finish.status)[1].save(out / MODEL_FILE)
    except OSError as error:
        log.warning("cannot write %s: %s", out / MODEL_FILE, error.strerror)


def _own_model(delivered: Delivered, status: str) -> tuple[dict[str, Any], Model]:
    """The run's model, and its scores on this agent's rows alone."""
    problem, pooled = problem_from(delivered.problem), delivered.pooled
    assert isinstance(problem, Supervised)
    details = describe_model(problem, pooled, delivered.coefficients)
    if delivered.evaluation.error is None:
        details["evaluation"] = own_scores(problem.scorer, delivered.evaluation)
    return details, Model(ModelFile.of(problem, pooled, delivered.coefficients, status))


def _owner(out: Path) -> tuple[object, object] | None:
    try:
        details = Result.load(out).details
    except InputError:
        return None
    return details.get("run"), details.get("agent")
