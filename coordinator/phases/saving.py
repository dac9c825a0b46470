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
    commits, tally = state.checkpointing.commits, state.saboteur.tally()
    return state.scribe.write(state.epoch, commits, state.roster.lost, tally, state.now)


def on_journaled(state: RunState, error: str | None) -> list[Action]:
    if error is None:
        state.checkpointing.durable = state.checkpointing.commits
        return []
    return state.scribe.unwritten(None, error, state.round)
