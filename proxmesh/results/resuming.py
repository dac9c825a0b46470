"""What `--resume` checks and puts aside before a run goes on."""

import logging

from coordinator.admission import check_same_run
from proxmesh.data.job import Job
from proxmesh.results.folder import RunFolder
from proxmesh.results.result import Result

log = logging.getLogger(__name__)


def prepare_resume(job: Job, folder: RunFolder) -> Result | None:
    """Returns the stored result if the run has nothing left to do."""
    journal = folder.journal_store().read().journal
    if journal is None:
        log.warning("%s holds no journal to resume from; starting at round 0", folder.path)
    else:
        check_same_run(job.config(), journal)
    if journal is not None and folder.has_result:
        stored = Result.load(folder.path)
        tolerance = stored.details["settings"]["stop"].get("tolerance")
        if stored.status == "converged" and tolerance == job.options.stop.tolerance:
            return stored
    folder.set_results_aside(folder.name_for_resume())
    return None
