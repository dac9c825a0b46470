"""Turns the header of an older journal into that of the next version."""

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


def from_version_1(journal: Header) -> Header:
    """A key that version 1 lacks and that is not set here has a default that means what 1 did."""
    return _with_losses_as_changes(_with_new_keys(journal))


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
