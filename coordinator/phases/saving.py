"""Order checkpoints, and record in the journal those that every agent has written."""

from coordinator.actions import Action, Tell
from coordinator.roster import Seat
from coordinator.state import RunState
from protocol import messages as say


def begin_checkpoint(state: RunState) -> list[Action]:
    assert state.clock is not None
    agents = tuple(state.roster.active)
    save = state.checkpointing.begin(
        state.clock, state.epoch, state.history.rows, agents, state.roster.lost, state.now
    )
    return [] if save is None else [Tell(agents, save)]


def on_saved(state: RunState, seat: Seat, saved: say.Saved) -> list[Action]:
    actions = state.scribe.unwritten(seat.id, saved.error, state.round) if saved.error else []
    if state.checkpointing.saved(seat, saved.tag, written=saved.error is None, now=state.now):
        actions += write_journal(state)
    return actions


def write_journal(state: RunState) -> list[Action]:
    """One write is under way at a time, so a slow disk only makes checkpoints rarer."""
    checkpointing = state.checkpointing
    checkpointing.journal_waits = checkpointing.writing is not None
    if checkpointing.journal_waits:
        return []
    commits = checkpointing.writing = checkpointing.commits
    tally = state.saboteur.tally()
    return state.scribe.write(state.epoch, commits, state.roster.lost, tally, state.now)


def on_journaled(state: RunState, error: str | None) -> list[Action]:
    checkpointing = state.checkpointing
    written, checkpointing.writing = checkpointing.writing, None
    assert written is not None
    if error is None:
        checkpointing.durable = written
    warning = [] if error is None else state.scribe.unwritten(None, error, state.round)
    return warning + (write_journal(state) if checkpointing.journal_waits else [])
