"""Time between ticks, as a state machine should count it."""

from protocol.limits import HEARTBEAT_SECONDS


class Stopwatch:
    """Leaves out the owner's own stalls: after one, everybody else only seems to be silent."""

    def __init__(self) -> None:
        self._last: float | None = None

    def lap(self, now: float) -> float:
        last, self._last = self._last, now
        return 0.0 if last is None else min(now - last, 2 * HEARTBEAT_SECONDS)
