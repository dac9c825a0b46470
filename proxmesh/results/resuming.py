"""What `--resume` checks and puts aside before a run goes on."""

import logging

from coordinator import admission
from coordinator.change_log import ChangeLog
from coordinator.journal import Journal
from coordinator.membership import Membership
from node_service.workload import Workload
from protocol.messages import Welcome
from proxmesh.data.job import Job
from proxmesh.results.folder import RunFolder
from proxmesh.results.result import Result
from proxmesh.runfile import RunFile
from proxmesh.runfile.problem import Supervised, TableProblem

log = logging.getLogger(__name__)


def job_of(run: RunFile, resumed: RunFolder | None, *, with_data: bool = True) -> Job:
    """The job of a run file; if it resumes a stored run, with the meaning that that began with."""
    journal = resumed.journal_store().read().journal if resumed else None
    if journal is not None and isinstance(run.problem, TableProblem):
        begun: dict[str, object] = {"table_rules": journal.identity.get("problem.table_rules", 1)}
        if isinstance(run.problem, Supervised) and begun["table_rules"] == 1:
            # It was true by default then, with or without an intercept.
            was_default = journal.identity.get("problem.standardize") is True
            begun |= {"standardize": True} if was_default else {}
        unstated = {key: begun[key] for key in begun.keys() - run.problem.model_fields_set}
        run = run.model_copy(update={"problem": run.problem.model_copy(update=unstated)})
    return Job.of(run, with_data=with_data)


def prepare_resume(job: Job, folder: RunFolder) -> Result | None:
    """Returns the stored result if the run has nothing left to do.

    Raises:
        InputError: the run file, or the data that `job` holds, is not what the run began with.
    """
    journal = folder.journal_store().read().journal
    if journal is None:
        log.warning("%s holds no journal to resume from; starting at round 0", folder.path)
    else:
        admission.check_same_run(job.config(), journal)
    if journal is not None and folder.has_result:
        stored = Result.load(folder.path)
        tolerance = stored.details["settings"]["stop"].get("tolerance")
        to_come = ChangeLog(job.options.changes, journal.changes).scheduled
        finished = stored.status == "converged" and not to_come
        if finished and tolerance == job.options.stop.tolerance:
            _check_sources(job, journal)
            return stored
    folder.set_results_aside(folder.name_for_resume())
    return None


def has_fingerprints(folder: RunFolder) -> bool:
    """Whether the run's agents can show that their rows are the same. Format 1 kept none."""
    journal = folder.journal_store().read().journal
    members = journal.members.values() if journal else ()
    return any(member.fingerprint is not None for member in members)


def _check_sources(job: Job, journal: Journal) -> None:
    """Hold each share to the journal, as the coordinator would if its agent came back."""
    made = ChangeLog((), journal.changes).applied
    membership = Membership.of(job.config().network, (record.change for record in made))
    for agent in membership.network.agents:
        if agent not in job.sources or agent in journal.lost:
            continue
        welcome = Welcome(
            run=journal.run,
            problem=dict(job.problem),
            index=membership.indices[agent],
            count=membership.count,
            seed=job.options.seed,
            loss_timeout=job.options.recovery.loss_timeout,
        )
        workload, member = Workload(agent, job.sources[agent], welcome), journal.members[agent]
        admission.check_same_summary(agent, member, workload.summary)
        if not member.fingerprint:
            workload.build(journal.pooled)
            admission.check_same_share(agent, member, workload.share)
