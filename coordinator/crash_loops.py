"""Notices a crash loop: a party that returns again and again while the run gets no further."""

from collections import Counter

from coordinator.journal import Crashes
from coordinator.roster import AgentRecord
from protocol.messages import Hello

#: A party that returns this often, with no new round in between, is given up.
RETURNS_MAX = 5


class RestartLimit:
    """Counts the agents' returns. Each injected kill or pause allows one more."""

    def __init__(self) -> None:
        #: The last round that any epoch has passed.
        self.furthest = 0
        self._returns: Counter[str] = Counter()
        self._injected_before_epoch = self._injected_before_progress = 0

    def begin_epoch(self, round_: int, injected: int) -> None:
        self.furthest, self._injected_before_epoch = max(self.furthest, round_), injected

    def passed(self, round_: int) -> None:
        if round_ > self.furthest:
            self.furthest, self._injected_before_progress = round_, self._injected_before_epoch
            self._returns.clear()

    def reset(self) -> None:
        """After a loss the survivors solve another problem, of which no round has been passed."""
        self.furthest = 0
        self._returns.clear()

    def excuse(self, agent: str) -> None:
        """It was sent away, so its return is no crash."""
        self._returns[agent] = -1

    def returned(self, agent: str, injected: int) -> tuple[str, ...]:
        """Count a return, and name the agents to give up."""
        self._returns[agent] += 1
        limit = RETURNS_MAX + injected - self._injected_before_progress
        if self._returns[agent] < limit:
            return ()
        # Agents that fail together go together, though one of them is always the first back.
        return tuple(name for name, count in self._returns.items() if count >= limit - 1)


def how_it_failed(record: AgentRecord, hello: Hello) -> str:
    restarted = record.hello is None or record.hello.incarnation != hello.incarnation
    if not restarted:
        return "its link to the coordinator broke"
    return f"its process {hello.last_exit or 'ended'}"


def count_crash(before: Crashes, checkpoint_round: int) -> Crashes:
    """The coordinator forgets all but its checkpoints, so only a new one of those is progress."""
    if checkpoint_round > before.checkpoint_round:
        return Crashes(checkpoint_round=checkpoint_round, count=1)
    return Crashes(checkpoint_round=before.checkpoint_round, count=before.count + 1)
