"""Order checkpoints, and record in the journal those that every agent has written."""

from coordinator.actions import Action, Tell
from coordinator.roster import AgentRecord
from coordinator.state import RunState
from protocol import messages as say


def begin_checkpoint(state: RunState) -> list[Action]:
    assert state.clock is not None
    agents = tuple(state.roster.active)
    save = state.checkpoint_scheduler.begin(
        state.clock, state.epoch, state.history.rows, agents, state.roster.lost, state.now
    )
    return [] if save is None else [Tell(agents, save)]


def on_saved(state: RunState, record: AgentRecord, saved: say.Saved) -> list[Action]:
    actions = (
        state.journal_writer.unwritten(record.id, saved.error, state.round) if saved.error else []
    )
    if state.checkpoint_scheduler.saved(
        record, saved.tag, written=saved.error is None, now=state.now
    ):
        actions += write_journal(state)
    return actions


def write_journal(state: RunState) -> list[Action]:
    """One write is under way at a time, so a slow disk only makes checkpoints rarer."""
    checkpoint_scheduler = state.checkpoint_scheduler
    if not state.bootstrap.enrolled:  # The epoch that opens next writes it.
        checkpoint_scheduler.journal_waits = False
        return []
    checkpoint_scheduler.journal_waits = checkpoint_scheduler.writing is not None
    if checkpoint_scheduler.journal_waits:
        return []
    commits = checkpoint_scheduler.writing = checkpoint_scheduler.commits
    tally = state.fault_scheduler.tally()
    return state.journal_writer.write(
        *(state.epoch, commits, state.roster.lost, tally, state.now, state.accounts.bytes_sent),
        changes=state.change_log.stored(),
        generation=state.generation,
    )


def on_journaled(state: RunState, error: str | None) -> list[Action]:
    checkpoint_scheduler = state.checkpoint_scheduler
    written, checkpoint_scheduler.writing = checkpoint_scheduler.writing, None
    assert written is not None
    if error is None:
        checkpoint_scheduler.durable = written
        state.journal_writer.written()
    warning = [] if error is None else state.journal_writer.unwritten(None, error, state.round)
    return warning + (write_journal(state) if checkpoint_scheduler.journal_waits else [])
