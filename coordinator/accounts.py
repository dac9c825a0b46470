"""Adds up what the agents say of their time and their bytes. No decision depends on it."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from coordinator.bottleneck import Recent, Totals, lease_time
from coordinator.roster import AgentRecord
from protocol.messages import Report
from protocol.timing import Timing


@dataclass
class AgentAccount:
    """In seconds and bytes, since this coordinator started; the mappings are by neighbour."""

    computing: float = 0.0
    waiting: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    bytes_sent: Counter[str] = field(default_factory=Counter)

    def document(self) -> dict[str, Any]:
        return {
            "computing": round(self.computing, 6),
            "waiting": {name: round(seconds, 6) for name, seconds in self.waiting.items()},
            "bytes_sent": dict(self.bytes_sent),
        }


class Accounts:
    def __init__(self, bytes_sent: int = 0) -> None:
        #: On all links, with what was sent before a crash or a resume.
        self.bytes_sent = bytes_sent
        self.agents: defaultdict[str, AgentAccount] = defaultdict(AgentAccount)
        self.whole_run, self.recent = Totals(), Recent()
        self._epoch = 0
        #: Lease end → the timings that have come for it.
        self._open: defaultdict[int, dict[str, Timing]] = defaultdict(dict)

    def count_bytes(self, record: AgentRecord, sent: Mapping[str, int]) -> None:
        own = self.agents[record.id].bytes_sent
        for neighbour in record.neighbours:
            if count := sent.get(neighbour):
                own[neighbour] += count
        self.bytes_sent += sum(sent.values())

    def file(self, record: AgentRecord, report: Report, members: Mapping[str, object]) -> None:
        """Take the timing of a report that the round clock has accepted."""
        if report.timing is None:
            return
        if report.epoch != self._epoch:
            self._epoch = report.epoch
            self._open.clear()
        own, links = self.agents[record.id], report.timing.links
        own.computing += report.timing.computing
        for neighbour in record.neighbours:
            if link := links.get(neighbour):
                own.waiting[neighbour] += link.waiting
        timings = self._open[report.last]
        timings[record.id] = report.timing
        if len(timings) == len(members):
            self._open = defaultdict(dict, {k: v for k, v in self._open.items() if k > report.last})
            lease = lease_time({name: timings[name] for name in members}, len(report.measures))
            self.whole_run.add(lease)
            self.recent.add(lease)
