"""The standing faults, applied by each agent to its own steps and to what it sends."""

import math
import random
from collections import Counter
from collections.abc import Sequence

from node_service.actions import Action, Send
from protocol.faults import StandingFault
from protocol.faults.base import OutgoingFrame


class Injector:
    def __init__(self, agent: str) -> None:
        self._agent = agent
        self.reset(0)

    def reset(self, seed: int) -> None:
        self.faults: Sequence[StandingFault] = ()
        self._random = random.Random(f"{seed}/{self._agent}")
        self._fired: Counter[str] = Counter()

    @property
    def loses_frames(self) -> bool:
        return any(fault.loses_frames for fault in self.faults)

    def take_counts(self) -> dict[str, int]:
        """What has fired since the last call."""
        fired, self._fired = self._fired, Counter()
        return dict(fired)

    def bytes_per_second(self, neighbour: str) -> float | None:
        """The limit on the link to a neighbour, if there is one."""
        limits = (fault.bytes_per_second(self._agent, neighbour) for fault in self.faults)
        least = min(limits, default=math.inf)
        return None if least == math.inf else least

    def slow_step(self) -> float:
        """The seconds to add to the step that is about to begin."""
        total = 0.0
        for fault in self.faults:
            if seconds := fault.step_seconds(self._agent):
                self._fired[fault.kind] += 1
                total += seconds
        return total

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
        frame = OutgoingFrame(self._agent, neighbour, send.data)
        for fault in self.faults:
            if frame.copies and fault.disturb(frame, self._random):
                self._fired[fault.kind] += 1
        return [Send((neighbour,), frame.data, send.repeat, frame.delay_seconds)] * frame.copies
