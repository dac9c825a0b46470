"""The result that an agent on a machine of its own writes for its owner."""

import logging
from pathlib import Path

from node_service.actions import Keep
from proxmesh.results.assembly import join
from proxmesh.results.folder import RunFolder
from proxmesh.results.result import Result
from proxpda.errors import InputError

log = logging.getLogger(__name__)


def write_own_result(out: Path, agent: str, keep: Keep) -> str | None:
    """Returns what went wrong, if anything."""
    folder = RunFolder(out)
    result = Result(
        **keep.collect.finish.model_dump(exclude={"type"}),
        rounds=keep.collect.round,
        details={"run": keep.run, "agent": agent},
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


def _owner(out: Path) -> tuple[object, object] | None:
    try:
        details = Result.load(out).details
    except InputError:
        return None
    return details.get("run"), details.get("agent")
