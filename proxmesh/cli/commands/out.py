"""Choose a run's folder where `--out` names none."""

import logging
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from proxpda.errors import InputError
from proxpda.wording import first_few

if TYPE_CHECKING:
    from proxmesh.results.folder import RunFolder

log = logging.getLogger(__name__)

_CHOICES_SHOWN = 5


def folder_for(out: Path | None, name: str, *, resume: bool) -> "RunFolder":
    """`name` is the run file's. A resume never gets a new folder."""
    from proxmesh.results.folder import RUNS, RunFolder

    if out:
        return RunFolder(out)
    if not resume:
        return RunFolder.under(RUNS, name, newest=False)
    if newest := RunFolder.newest(RUNS, name):
        log.info("resuming %s, the newest run of this file; --out picks another", newest.path)
        return newest
    # Nothing ties a folder that the user named to this run file, so the choice is the user's.
    if choices := [f"--out {shlex.quote(str(path))}" for path in _resumable(Path(), RUNS)]:
        raise InputError(f"say which run to resume: {first_few(choices, _CHOICES_SHOWN)}")
    raise InputError(
        f"there is no run to resume here or in {RUNS}/; name its folder with --out, "
        "or leave out --resume to begin a new run"
    )


def _resumable(*parents: Path) -> list[Path]:
    """The folders in `parents` that hold a journal, the last written first."""
    from proxmesh.results.folder import RunFolder

    written = {}
    for path in (path for parent in parents for path in parent.glob("*")):
        with suppress(OSError):
            if RunFolder(path).journal_store().disk.names():
                written[path] = path.stat().st_mtime
    return sorted(written, key=written.__getitem__, reverse=True)
