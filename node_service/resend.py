"""When to ask a neighbour again for its iterate."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Container, Mapping

from node_service.exchange import Exchange

#: TCP loses nothing, so unless faults do, an iterate is asked for again only this often.
_STUCK_SECONDS = 1.0
#: Requests that are read this close together have piled up, and get one answer.
_PILED_UP_SECONDS = 0.002
#: Repeats may come before the awaited frame. More than these in one round are no progress.
_FRAMES_ARRIVING_MAX = 6

_SAMPLES_KEPT = 16
#: Until a round trip has been measured.
_FIRST_ROUND_TRIP_SECONDS = 0.04
#: A request or its answer may be lost too, so the next goes out after this share of a round trip.
_REPEAT_SHARE = 0.25
_BACKOFF = 1.25
_LATE_SECONDS = 0.001
_REPEAT_SECONDS_MIN, _REPEAT_SECONDS_MAX = 0.003, 0.5


class Resender:
    def __init__(self) -> None:
        self._timer, self._repeats_allowed_at = ResendTimer(), -math.inf
        self._stuck_round, self._stuck_seconds = -2, 0.0
        #: The neighbours of whom a frame was partly here at the last tick.
        self._sending: Container[str] = ()
        #: Neighbour → the bytes of its unfinished frames, since the last heartbeat and in this
        #: round.
        self._arriving: Counter[str] = Counter()
        self._arrived_in_round: Counter[str] = Counter()

    def open_epoch(self) -> None:
        self._timer = ResendTimer()

    def worth_asking(self, exchange: Exchange) -> tuple[str, ...]:
        """A repeat would only queue behind a frame that is partly here."""
        return tuple(j for j in exchange.waiting() if j not in self._sending)

    def is_stuck(self, exchange: Exchange, elapsed: float, arriving: Mapping[str, int]) -> bool:
        """Note a tick. Returns whether the round has waited for long enough to ask again."""
        exchange.allow_repeats()
        self._sending = arriving
        if exchange.sent != self._stuck_round:
            self._stuck_round, self._stuck_seconds = exchange.sent, 0.0
            self._arrived_in_round.clear()
            return False
        for neighbour, count in arriving.items():
            if self._arrived_in_round[neighbour] < _FRAMES_ARRIVING_MAX * exchange.frame_bytes:
                self._arriving[neighbour] += count
                self._arrived_in_round[neighbour] += count
        self._stuck_seconds += elapsed
        if self._stuck_seconds < 0.9 * _STUCK_SECONDS:
            return False
        self._stuck_seconds = 0.0
        return True

    def overdue(self, exchange: Exchange, now: float) -> tuple[list[str], float]:
        """While faults lose frames: whom to ask now, and the seconds until the next is due."""
        if now >= self._repeats_allowed_at + _PILED_UP_SECONDS:
            self._repeats_allowed_at = now
            exchange.allow_repeats()
        self._timer.observe(now, exchange.sent, exchange.received())
        return self._timer.overdue(now, self.worth_asking(exchange))

    def take_arriving(self) -> Counter[str]:
        """For the heartbeat."""
        arriving, self._arriving = self._arriving, Counter()
        return arriving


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
