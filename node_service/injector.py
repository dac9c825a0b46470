"""Frame faults, applied by the sender to what it is about to send."""

import random
from collections import Counter
from collections.abc import Sequence

from node_service.actions import Action, Send
from protocol.faults import Delay, FrameFault
from protocol.messages import FrameFaultKind

#: A reordered frame is held this long, so that later frames and repeats pass it.
_REORDER_SECONDS = (0.001, 0.015)


class Injector:
    def __init__(self, agent: str, seed: int, faults: Sequence[FrameFault | Delay] = ()) -> None:
        self.faults = faults
        self._agent = agent
        self._random = random.Random(f"{seed}/{agent}")
        self._fired: Counter[FrameFaultKind] = Counter()

    @property
    def loses_frames(self) -> bool:
        return any(fault.kind in ("drop", "corrupt") for fault in self.faults)

    def take_counts(self) -> dict[FrameFaultKind, int]:
        """What has fired since the last call."""
        fired, self._fired = self._fired, Counter()
        return dict(fired)

    def disturb(self, actions: list[Action]) -> list[Action]:
        disturbed: list[Action] = []
        for action in actions:
            if isinstance(action, Send):
                for neighbour in action.to:
                    disturbed += self._copies(neighbour, action)
            else:
                disturbed.append(action)
        return disturbed

    def _copies(self, neighbour: str, send: Send) -> list[Send]:
        data, copies, delay = send.data, 1, 0.0
        for fault in self.faults:
            if not fault.covers(self._agent, neighbour) or self._random.random() >= fault.rate:
                continue
            self._fired[fault.kind] += 1
            if isinstance(fault, Delay):
                delay += (fault.ms + self._random.uniform(0, fault.jitter_ms)) / 1000
            elif fault.kind == "drop":
                return []
            elif fault.kind == "duplicate":
                copies = 2
            elif fault.kind == "reorder":
                delay += self._random.uniform(*_REORDER_SECONDS)
            else:
                damaged = bytearray(data)
                damaged[self._random.randrange(len(data))] ^= 1 << self._random.randrange(8)
                data = bytes(damaged)
        return [Send((neighbour,), data, send.repeat, delay)] * copies
