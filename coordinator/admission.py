"""Whether what agents bring fits together, and fits the run that they return to."""

import math
from collections import Counter
from collections.abc import Mapping

from pydantic_core import to_json
from xxhash import xxh3_64_intdigest

from coordinator.change_log import ChangeLog
from coordinator.config import RunConfig
from coordinator.journal import Journal, Member
from coordinator.membership import Membership, named
from coordinator.roster import agents_named
from protocol.messages import Share
from protocol.summary import Summary
from proxpda.control.plan import Settings
from proxpda.errors import InputError
from proxpda.network import Network
from proxpda.registry import make_controller
from proxpda.steps.base import Profile
from proxpda.steps.facts import Facts
from proxpda.steps.stochastic.reports import ROUGH_FACTS

_SAME_DATA = "give it the data and objective that it began with, or start a new run"
#: A measured curvature differs in its last digits between machines and releases of numpy.
_FACT_TOLERANCE = 1e-6
#: These magnify such differences, and so cannot tell changed data.
_ROUGH_FACTS = ROUGH_FACTS | {Facts.keys["contrast"], Facts.keys["bounds"]}
#: The value that a key of the problem had for runs whose journal is older than the key.
_IMPLIED = {"problem.standard_errors": False, "problem.table_rules": 1}
#: Keys of the problem that change no iterate.
_FREE = frozenset({"problem.diagnose"})


class AgentRejected(InputError):
    """One agent cannot take part as it is; the others are not at fault."""


def summary_checksum(summary: Summary | None) -> int:
    """Covers what is counted; the moments are left out, as their last bits vary by machine."""
    if summary is None:
        return xxh3_64_intdigest(b"")
    # Journals store the checksum, so these keys and their order are part of the format.
    counted = {
        "rows": summary.rows,
        "columns": summary.columns,
        "indexed": summary.indexed,
        "label": summary.label,
        "classes": summary.classes,
        "categories": summary.categories,
        "missing": summary.missing,
    }
    return xxh3_64_intdigest(to_json(counted))


def check_agreement(shares: Mapping[str, Share]) -> None:
    shapes = {agent: (share.form, share.shared_dim) for agent, share in shares.items()}
    ((usual, _),) = Counter(shapes.values()).most_common(1)
    for agent, shape in shapes.items():
        if shape != usual:
            others = agents_named([other for other in shapes if shapes[other] == usual])
            raise InputError(
                f"agent {agent!r} has a {shape[0]} problem of dimension {shape[1]}, unlike "
                f"{others} ({usual[0]}, dimension {usual[1]}); all must agree"
            )


def check_newcomer(
    agent: str, share: Share, members: Mapping[str, Member], settings: Settings
) -> None:
    """The members agree with each other, so it is tried beside one of them."""
    name, theirs = next((name, member.share) for name, member in members.items())
    if (share.form, share.shared_dim) != (theirs.form, theirs.shared_dim):
        raise InputError(
            f"agent {agent!r} has a {share.form} problem of dimension {share.shared_dim}, "
            f"unlike agent {name!r} ({theirs.form}, dimension {theirs.shared_dim}); all must agree"
        )
    profiles = [Profile(**each.model_dump()) for each in (theirs, share)]
    make_controller(settings, profiles, Network((name, agent), ((0, 1),)))


def check_same_summary(agent: str, member: Member, summary: Summary | None) -> None:
    if summary_checksum(summary) != member.summary_checksum:
        shape = "no table" if summary is None else f"{summary.rows} × {len(summary.columns)}"
        raise AgentRejected(
            f"agent {agent!r} has other rows or another dimension ({shape}) than when the run "
            f"began; {_SAME_DATA}"
        )
    if summary is not None and member.fingerprint not in (None, summary.fingerprint):
        raise AgentRejected(
            f"agent {agent!r} has other rows than when the run began: as many, but edited or in "
            f"another order; {_SAME_DATA}"
        )


def check_same_share(agent: str, member: Member, share: Share) -> None:
    was = member.share
    if (share.form, share.dim, share.shared_dim) != (was.form, was.dim, was.shared_dim):
        raise AgentRejected(
            f"agent {agent!r} has dimension {share.dim}, and had {was.dim} when the run began; "
            f"{_SAME_DATA}"
        )
    # Another release may know other facts.
    names = (share.facts.keys() & was.facts.keys()) - _ROUGH_FACTS
    pairs = [(share.facts[name], was.facts[name]) for name in names]
    pairs.append((share.lipschitz or 0.0, was.lipschitz or 0.0))
    if not all(_is_same_fact(now, then) for now, then in pairs):
        raise AgentRejected(
            f"agent {agent!r} has another objective than when the run began; {_SAME_DATA}"
        )


def _is_same_fact(now: float, then: float) -> bool:
    return math.isclose(now, then, rel_tol=_FACT_TOLERANCE if isinstance(now, float) else 0.0)


def check_same_run(config: RunConfig, journal: Journal) -> None:
    now = config.identity()
    # A key of the problem is left out while it is unset. Any other key that the journal lacks is
    # newer than the journal.
    then = {key: _IMPLIED.get(key) for key in now if key.startswith("problem.")} | journal.identity
    changed = [key for key, value in then.items() if key not in _FREE and now.get(key) != value]
    if changed:
        raise InputError(
            f"cannot resume: {', '.join(changed)} changed since the run began; only stop, "
            "recovery, faults and the pace may. Restore it, or start a new run in another folder"
        )
    _check_same_changes(config, journal)


def _check_same_changes(config: RunConfig, journal: Journal) -> None:
    """Those that are still to come may be edited."""
    log, began = ChangeLog(config.changes, journal.changes), journal.generation.round
    for record in log.applied:
        if not record.number and record.change not in config.changes:
            raise InputError(
                f"cannot resume: `changes` lacks {named(record.change)}, which was made; restore it"
            )
    if began and config.max_rounds <= began:
        raise InputError(f"cannot resume: stop.max_rounds must be past the change at round {began}")
    for record in log.scheduled:
        if record.change.at_round < began:
            raise InputError(
                f"cannot resume: {named(record.change)} would come before the one that was made "
                f"at round {began:,}; give it a later round"
            )
    now = Membership.of(config.network, (record.change for record in log.applied))
    for record, why in () if log.has_urgent else log.impossible(now):
        raise InputError(f"cannot resume: {named(record.change)} cannot be made now: {why}")
