"""When agents write a checkpoint, and which ones the run can go back to."""

from collections.abc import Iterable

from coordinator.clock import RoundClock
from coordinator.journal import Commit, history_checksum
from coordinator.roster import AgentRecord
from protocol.messages import Save
from proxpda.arrays import Array

#: The newest commit, and one to fall back on.
_COMMITS_KEPT = 2
#: Large states are written less often, so that writing takes at most this share of the time.
_WRITING_SHARE = 0.1


class CheckpointScheduler:
    """One checkpoint is under way at a time. Its timing cannot change the iterates."""

    def __init__(self, every_seconds: float, commits: tuple[Commit, ...]) -> None:
        self.commits = commits
        #: The commits of the journal on disk, which differ after it could not be written.
        self.durable = commits
        #: Those of the journal that is being written, and whether a newer one waits for it.
        self.writing: tuple[Commit, ...] | None = None
        self.journal_waits = False
        self._every_seconds = every_seconds
        self._due: float | None = None
        self._began = 0.0
        self._pending: Commit | None = None
        self._awaited: set[str] = set()
        self._spoilt = False

    @property
    def under_way(self) -> bool:
        return self._pending is not None

    def is_due(self, now: float) -> bool:
        if self._due is None:
            self._due = now + self._every_seconds
        return now >= self._due

    def begin(
        self,
        clock: RoundClock,
        epoch: int,
        history: Array,
        agents: Iterable[str],
        lost: tuple[str, ...],
        now: float,
    ) -> Save | None:
        """The order to save the lease end just judged, if that is possible and of any use."""
        newest = self.commits[-1].clock.judged if self.commits else clock.began
        # A waiting journal is composed later, and must still show how far its epoch went back.
        if self.under_way or self.journal_waits or not clock.resumable or clock.judged <= newest:
            return None
        tag = f"{epoch}-{clock.judged}"
        self._pending = Commit(
            tag=tag, clock=clock.dump(), lost=lost, history_checksum=history_checksum(history)
        )
        self._awaited, self._spoilt, self._began = set(agents), False, now
        needed = self.commits + self.durable + (self.writing or ())
        retain = tuple(sorted({commit.tag for commit in needed}))
        return Save(tag=tag, round=clock.judged, states=clock.needed(), retain=retain)

    def saved(self, record: AgentRecord, tag: str, *, written: bool, now: float) -> bool:
        """Note one agent's answer. Returns whether that made a new commit."""
        if self._pending is None or tag != self._pending.tag:
            return False
        self._awaited.discard(record.id)
        self._spoilt |= not written
        if written:
            record.checkpoints &= {commit.tag for commit in self.commits}
            record.checkpoints.add(tag)
        if self._awaited:
            return False
        commit, self._pending = self._pending, None
        rest = (now - self._began) / _WRITING_SHARE if self._every_seconds else 0.0
        self._due = now + max(self._every_seconds, min(rest, 30 * self._every_seconds))
        if not self._spoilt:
            self.commits = (*self.commits, commit)[-_COMMITS_KEPT:]
        return not self._spoilt

    def abandon(self) -> None:
        self._pending = None

    def forget(self) -> None:
        """A new generation has no use for the checkpoints of the last."""
        self.commits, self._pending = (), None

    def go_back(
        self, records: Iterable[AgentRecord], max_rounds: int, *, change_to_come: bool
    ) -> Commit | None:
        """The newest commit that all hold; the later ones are forgotten.

        Rounds that were run only for the sake of a change are undone if it has been dropped.
        """
        held = set.intersection(*(record.checkpoints for record in records))
        self.commits = tuple(
            commit
            for commit in self.commits
            if commit.tag in held
            and commit.clock.judged <= max_rounds
            and (change_to_come or not commit.clock.held_open)
        )
        return self.commits[-1] if self.commits else None
