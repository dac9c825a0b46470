"""Turns the header of an older journal into that of the next version."""

from collections.abc import Callable

from protocol.codec import Header

#: Version 1's keys → those of version 2.
_RENAMED = {
    "life": "incarnation",
    "knobs": "step_options",
    "pilot": "controller",
    "course": "position",
    "gauge": "criterion",
    "logbook": "progress_log",
    "pardoned": "floor_dropped",
    "retreats": "rollbacks",
    "force": "squared_gradient",
}
#: Version 1 stored flags, whole numbers and the kind of metric as floats.
_METRICS = {0.0: None, 1.0: "diagonal", 2.0: "dense", 3.0: "low-rank"}
_TYPES: dict[str, Callable[[float], object]] = {
    "dense_metric": bool,
    "diagonal_metric": bool,
    "rank": int,
    "probe": bool,
    "metric": _METRICS.__getitem__,
}


def from_version_1(journal: Header) -> Header:
    """A key that version 1 lacks and that is not set here has a default that means what 1 did."""
    return _with_losses_as_changes(_with_own_types(_with_new_keys(journal)))


def _with_new_keys(journal: Header) -> Header:
    # Elsewhere the keys are users' own names, of agents, columns and classes.
    members = {agent: _renamed(member) for agent, member in journal["members"].items()}
    commits = []
    for commit in journal["commits"]:
        clock = _renamed(commit["clock"])
        clock["planned"] = list(map(_renamed, clock["planned"]))
        parts = _renamed(clock["controller"])
        clock["controller"] = {name: _renamed(part) for name, part in parts.items()}
        commits.append(commit | {"clock": clock})
    return journal | {"members": members, "commits": commits}


def _renamed(fields: Header) -> Header:
    return {_RENAMED.get(key, key): value for key, value in fields.items()}


def _with_own_types(journal: Header) -> Header:
    parts = [member["share"]["facts"] for member in journal["members"].values()]
    for commit in journal["commits"]:
        parts.append(commit["clock"]["controller"]["auto"])
        parts += [plan["step_options"] for plan in commit["clock"]["planned"]]
    for part in parts:
        part.update({key: own(part[key]) for key, own in _TYPES.items() if key in part})
    return journal


def _with_losses_as_changes(journal: Header) -> Header:
    commits, lost = journal["commits"], journal["lost"]
    gone = commits[-1]["lost"] if commits else lost
    going = [agent for agent in lost if agent not in gone]
    # The rounds of the losses were not kept. The newest commit may be from before the last.
    made = {"change": {"at_round": 0, "lost": gone}, "state": "applied", "number": 1}
    due = {"change": {"at_round": 0, "lost": going}, "state": "requested", "number": 2}
    changes = [made] * bool(gone) + [due | {"absent": going}] * bool(going)
    commits = [commit for commit in commits if commit["lost"] == gone]
    return journal | {"changes": changes, "commits": commits}
