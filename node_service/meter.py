"""Where an agent's time goes, and how many bytes it sends."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from statistics import median_low

from protocol.limits import HEARTBEAT_SECONDS
from protocol.timing import LinkTiming, Timing

#: A link on which we never wait this long is not worth measuring.
_PROBE_ABOVE_SECONDS = 0.002
_SECONDS_BETWEEN_PROBES = 0.1
_PROBES_KEPT = 8


class LinkAccount:
    """The frames to and from one neighbour.

    A probe is a tiny message sent just ahead of a frame. Latency delays both alike, so the time
    between their arrivals is what the link needs to carry the frame: the packet-pair method.
    """

    def __init__(self) -> None:
        self.waiting = self.lag = 0.0
        self.bytes_sent = self.bytes_received = 0
        #: Whether we have waited for long since our last probe.
        self.is_slow = False
        #: When a probe came, until the frame behind it has.
        self.probed_at: float | None = None
        #: The size of the last frame that we probed, and when it left.
        self._probed_size, self._probe_sent_at = 0, -math.inf
        #: The size of each probed frame, and its seconds for a byte.
        self._pairs: deque[tuple[int, float]] = deque(maxlen=_PROBES_KEPT)

    def takes_probe(self, size: int, now: float) -> bool:
        """Whether a probe should go ahead of this frame, on a link that `is_slow`."""
        if now < self._probe_sent_at + _SECONDS_BETWEEN_PROBES and size < 2 * self._probed_size:
            return False
        self.is_slow, self._probed_size, self._probe_sent_at = False, size, now
        return True

    def complete_pair(self, size: int, now: float) -> None:
        assert self.probed_at is not None
        self._pairs.append((size, (now - self.probed_at) / max(size, 1)))
        self.probed_at = None

    def take_timing(self) -> LinkTiming:
        transfer = 0.0
        if self._pairs:
            # The small frames' times are mostly noise.
            largest = max(self._pairs)[0]
            rates = [seconds for size, seconds in self._pairs if 2 * size >= largest]
            transfer = self.bytes_received * median_low(rates)
        timing = LinkTiming(self.waiting, self.lag, transfer)
        self.waiting = self.lag = 0.0
        self.bytes_received = 0
        return timing


class Account:
    """It holds no clock: the host sets `now` before each event, and may call `handled` after it."""

    def __init__(self) -> None:
        self.now = 0.0
        self.links: defaultdict[str, LinkAccount] = defaultdict(LinkAccount)
        #: Seconds of computing in all.
        self.computed = 0.0
        #: When a step that a fault draws out began.
        self.held_since: float | None = None
        self._lease_began = self._computed_before_lease = self._computed_before_heartbeat = 0.0
        #: When our newest iterate left; None until the event that makes it is over.
        self._sent_at: float | None = 0.0
        #: The neighbours whose iterate came before ours left, and when.
        self._early: list[tuple[LinkAccount, float]] = []

    def begin(self) -> None:
        """Rounds begin or go on from a checkpoint; what came before is no part of a lease."""
        for link in self.links.values():
            link.take_timing()
        self._lease_began, self._computed_before_lease = self.now, self.computed
        self.held_since = None

    def arrived(self, neighbour: str, size: int, early: bool) -> None:
        """The first copy of an iterate has come, `early` if ours of that round has not left."""
        link = self.links[neighbour]
        link.bytes_received += size
        if early or self._sent_at is None:
            self._early.append((link, self.now))
            return
        seconds = self.now - self._sent_at
        link.waiting += seconds
        link.lag += seconds
        if seconds > _PROBE_ABOVE_SECONDS:
            link.is_slow = True

    def stepped(self) -> None:
        """This event sends an iterate."""
        self._sent_at = None

    def handled(self, now: float) -> None:
        """The event has computed until `now`, when its frames leave."""
        self.computed += now - self.now
        if self._sent_at is None:
            self._sent_at = now
            for link, arrived_at in self._early:
                link.lag += arrived_at - now
            self._early.clear()

    def long_hold_seconds(self) -> float:
        """How long a fault has held the step, if that is longer than a heartbeat."""
        seconds = 0.0 if self.held_since is None else self.now - self.held_since
        return seconds if seconds > HEARTBEAT_SECONDS else 0.0

    def release(self) -> None:
        """The time for which a fault held the step counts as computing."""
        if self.held_since is not None:
            self.computed += self.now - self.held_since
            self.held_since = None

    def take_timing(self, neighbours: Iterable[str]) -> Timing:
        """Close the account of a lease."""
        timing = Timing(
            seconds=self.now - self._lease_began,
            computing=self.computed - self._computed_before_lease,
            links={name: self.links[name].take_timing() for name in neighbours},
        )
        self._lease_began, self._computed_before_lease = self.now, self.computed
        return timing

    def take_worked(self) -> float:
        """The seconds of computing since the last call."""
        before, self._computed_before_heartbeat = self._computed_before_heartbeat, self.computed
        return self.computed - before

    def take_bytes_sent(self) -> dict[str, int]:
        """For each neighbour, since the last call."""
        sent = {name: link.bytes_sent for name, link in self.links.items() if link.bytes_sent}
        for name in sent:
            self.links[name].bytes_sent = 0
        return sent
