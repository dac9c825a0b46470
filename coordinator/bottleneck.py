"""Finds the agent or the edge that sets the pace, from the agents' accounts of their time.

An agent begins a step once every neighbour's iterate is in. With step times c and one-way delays
d, a round therefore takes

    T = max(max_i c_i, max_ij (c_i + c_j)/2 + d_ij).

Everyone waits, but only on the edge that attains the maximum do both ends wait for each other.
Elsewhere the waits run one way, and lead to that edge or to the agent that attains it.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from protocol.timing import Timing

Cause = Literal["computing", "latency", "bandwidth"]
#: An agent's id alone, or the two ends of an edge.
Part = tuple[str, ...]

#: A part stands out if it takes this many times as long as the median of its kind, and the
#: difference is this share of a round, and more than a busy machine's scheduling explains.
_TIMES_THE_MEDIAN = 2.0
_EXCESS_SHARE_MIN = 0.25
_AGENT_EXCESS_SECONDS_MIN, _EDGE_EXCESS_SECONDS_MIN = 0.001, 0.002
#: A lone part has no others to show what the machine's load adds to all, so it needs more.
_LONE_FACTOR = 5
#: The part that is named must have stood out for this share of the time.
_SHARE_MIN = 0.4
#: And for this long, if it did so in every lease. The more seldom, the longer.
_EVIDENCE_SECONDS_MIN = 0.1
#: A slow agent makes the links of those in its process look slow, so a close call goes to it.
_EDGE_HANDICAP = 0.9
#: The present is the newest leases that together take this long, and at least two.
_RECENT_SECONDS, _RECENT_LEASES_MAX = 3.0, 500


@dataclass(frozen=True)
class Bottleneck:
    part: Part
    #: Of the rounds' time, the share that the agent's steps or the edge's frames took.
    share: float
    cause: Cause

    def document(self) -> dict[str, Any]:
        """As result.json and /status hold it."""
        named = {"agent": self.part[0]} if len(self.part) == 1 else {"edge": list(self.part)}
        return {**named, "share": round(self.share, 3)}


class Outlier(NamedTuple):
    part: Part
    seconds: float
    #: For an edge, the time that its bytes took in the slower direction.
    transfer: float = 0.0


class LeaseTime(NamedTuple):
    rounds: int
    seconds: float
    outliers: tuple[Outlier, ...]


def lease_time(timings: Mapping[str, Timing], rounds: int) -> LeaseTime:
    """How long a lease took, and the parts that stood out in it."""
    # In the simulator, computing is real and the rest is virtual, so it may be the longer.
    seconds = max(max(own.seconds, own.computing) for own in timings.values())
    agents = [Outlier((name,), own.computing) for name, own in timings.items()]
    outliers = (
        *_outliers(agents, seconds, rounds * _AGENT_EXCESS_SECONDS_MIN),
        *_outliers(list(_edges(timings, seconds)), seconds, rounds * _EDGE_EXCESS_SECONDS_MIN),
    )
    return LeaseTime(rounds, seconds, outliers)


def _edges(timings: Mapping[str, Timing], seconds: float) -> Iterator[Outlier]:
    """Each edge's one-way delay, summed over the rounds."""
    seen = set()
    for one, own in timings.items():
        seen.add(one)
        for other, ours in own.links.items():
            if other in seen or other not in timings:
                continue
            if theirs := timings[other].links.get(one):
                # An agent reads no frame during a step, which adds to the lag of a sound link.
                # Its own waiting is not inflated, and bounds the delay.
                delay = min((ours.lag + theirs.lag) / 2, 2 * min(ours.waiting, theirs.waiting))
                transfer = max(ours.transfer, theirs.transfer)
                yield Outlier((one, other), min(max(delay, 0.0), seconds), transfer)


def _outliers(parts: list[Outlier], seconds: float, excess_min: float) -> list[Outlier]:
    if not parts:
        return []
    # The lower median of the others, for any part in the slower half. A lone part has none.
    ordered = sorted(part.seconds for part in parts)
    median = ordered[(len(parts) - 2) // 2] if len(parts) > 1 else 0.0
    excess_min *= 1 if len(parts) > 1 else _LONE_FACTOR
    least = max(_TIMES_THE_MEDIAN * median, median + max(excess_min, _EXCESS_SHARE_MIN * seconds))
    return [part for part in parts if part.seconds >= least]


class Totals:
    """Sums over leases."""

    def __init__(self) -> None:
        self.rounds, self.seconds, self._leases = 0, 0.0, 0
        self._part_seconds: defaultdict[Part, float] = defaultdict(float)
        self._transfer: defaultdict[Part, float] = defaultdict(float)
        self._stood_out: Counter[Part] = Counter()

    def add(self, lease: LeaseTime) -> None:
        self.rounds += lease.rounds
        self.seconds += lease.seconds
        self._leases += 1
        for part, seconds, transfer in lease.outliers:
            self._part_seconds[part] += seconds
            self._transfer[part] += transfer
            self._stood_out[part] += 1

    def bottleneck(self) -> Bottleneck | None:
        ranked = {
            part: seconds * (1.0 if len(part) == 1 else _EDGE_HANDICAP)
            for part, seconds in self._part_seconds.items()
            if seconds >= _SHARE_MIN * self.seconds
            and seconds * self._regularity(part) ** 2 >= _EVIDENCE_SECONDS_MIN
        }
        if not ranked:
            return None
        part = max(ranked, key=ranked.__getitem__)
        seconds = self._part_seconds[part]
        cause: Cause = "computing"
        if len(part) == 2:
            cause = "bandwidth" if 2 * self._transfer[part] >= seconds else "latency"
        return Bottleneck(part, seconds / self.seconds, cause)

    def _regularity(self, part: Part) -> float:
        """The share of the leases in which it stood out, leaving out one.

        One may be an accident: a first step that compiles, or a brief outage. A lone lease has to
        count, unless it is a single round.
        """
        if self._leases == 1:
            return float(self.rounds > 1)
        return (self._stood_out[part] - 1) / (self._leases - 1)


class Recent:
    """The newest leases."""

    def __init__(self) -> None:
        self._leases: deque[LeaseTime] = deque(maxlen=_RECENT_LEASES_MAX)

    def add(self, lease: LeaseTime) -> None:
        self._leases.append(lease)

    def totals(self) -> Totals:
        totals = Totals()
        for count, lease in enumerate(reversed(self._leases), 1):
            totals.add(lease)
            if count >= 2 and totals.seconds >= _RECENT_SECONDS:
                break
        return totals
