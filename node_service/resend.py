"""When to ask a neighbour again for its iterate, on links that lose frames."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping

_SAMPLES_KEPT = 16
#: Until a round trip has been measured.
_FIRST_ROUND_TRIP_SECONDS = 0.04
#: A request or its answer may be lost too, so the next goes out after this share of a round trip.
_REPEAT_SHARE = 0.25
_BACKOFF = 1.25
_LATE_SECONDS = 0.001
_REPEAT_SECONDS_MIN, _REPEAT_SECONDS_MAX = 0.003, 0.5


class ResendTimer:
    """A neighbour can send round r + 1 only once it has our round r.

    The time between the two is therefore a round trip plus any waiting, and the least of the
    recent ones is taken as the round trip. An iterate that takes longer is asked for.
    """

    def __init__(self) -> None:
        self._sent = -2
        self._sent_at: dict[int, float] = {}
        self._received: dict[str, int] = {}
        self._samples: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_SAMPLES_KEPT))
        #: Neighbour → when to ask it next in this round, and the pause after that.
        self._due: dict[str, tuple[float, float]] = {}

    def observe(self, now: float, sent: int, received: Mapping[str, int]) -> None:
        """Note the newest round that we have sent, and that each neighbour has."""
        for neighbour, round_ in received.items():
            if round_ != self._received.get(neighbour) and round_ - 1 in self._sent_at:
                self._samples[neighbour].append(now - self._sent_at[round_ - 1])
        self._received = dict(received)
        if sent != self._sent:
            self._sent_at = {sent - 1: self._sent_at.get(sent - 1, now), sent: now}
            self._sent, self._due = sent, {}

    def overdue(self, now: float, waiting: tuple[str, ...]) -> tuple[list[str], float]:
        """Whom to ask now, and the seconds until the next request is due."""
        late, soonest = [], math.inf
        for neighbour in waiting:
            due, pause = self._due.get(neighbour) or self._first_request(neighbour)
            if due <= now + _LATE_SECONDS / 2:
                late.append(neighbour)
                due, pause = now + pause, min(pause * _BACKOFF, _REPEAT_SECONDS_MAX)
            self._due[neighbour], soonest = (due, pause), min(soonest, due)
        return late, soonest - now

    def _first_request(self, neighbour: str) -> tuple[float, float]:
        round_trip = min(self._samples[neighbour], default=_FIRST_ROUND_TRIP_SECONDS)
        pause = min(max(_REPEAT_SHARE * round_trip, _REPEAT_SECONDS_MIN), _REPEAT_SECONDS_MAX)
        return self._sent_at[self._sent - 1] + round_trip + _LATE_SECONDS, pause
