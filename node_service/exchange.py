"""One epoch's rounds: take a step, send it, and wait for every neighbour's."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from node_service.actions import Action, HoldStep, Proceed, Send, Tell
from node_service.injector import Injector
from node_service.meter import Account
from protocol.codec import Bytes, DecodeError
from protocol.frames import FrameReader, FrameWriter, frame_bytes_max
from protocol.messages import Lease, Report, Start, Trigger
from proxpda.arrays import Array
from proxpda.steps.base import Control, State, Step, payload_sizes

#: The coordinator is never further ahead than this.
_LEASES_MAX = 4


class Exchange:
    """Frames may come late, twice or never; the step sees each round once, in a fixed order."""

    def __init__(
        self,
        run: str,
        agent: str,
        start: Start,
        step: Step,
        numbers_max: int,
        states: dict[int, State],
        completed: int,
        account: Account,
        injector: Injector,
    ) -> None:
        self.epoch = start.epoch
        #: This round only tells the neighbours where the agent starts.
        self._opening = start.round
        self.step = step
        self.neighbours = tuple(neighbour.id for neighbour in start.neighbours)
        #: The state at each lease end that the coordinator may still ask for.
        self.states = states
        #: `sent` is `completed`, or one more while that round's iterates are awaited.
        self.completed = self.sent = completed
        self.halted = False
        self._account, self._injector = account, injector
        #: The last round whose step a fault has held.
        self._held_round = self._opening
        account.begin()
        self._readers = {one: FrameReader(run, one, numbers_max) for one in self.neighbours}
        self._writer = FrameWriter(run, start.epoch, agent)
        self._triggers = dict(start.triggers)
        self._awaited_fire: int | None = None
        self._leases: deque[Lease] = deque()
        self._inbox: dict[int, dict[str, Array]] = {}
        self._recent: deque[tuple[int, Array]] = deque(maxlen=2)
        self._answered: set[str] = set()
        self._state: State = {}
        self._control: Control | None = None
        self._payload_sizes: tuple[int, ...] = (0,)
        #: The lease's rows so far, end to end: numpy is slow to read a list of named tuples.
        self._measures: list[float] = []

    @property
    def frame_bytes(self) -> int:
        """The most that a frame of the current round takes."""
        return frame_bytes_max(max(self._payload_sizes))

    def grant(self, lease: Lease) -> None:
        if len(self._leases) >= _LEASES_MAX:
            raise DecodeError(f"more than {_LEASES_MAX} leases are open")
        self._leases.append(lease)
        for end in [end for end in self.states if end <= lease.judged and end not in lease.keep]:
            del self.states[end]

    def release(self, fault_number: int | None) -> None:
        """Go on after the fault that this agent stopped for."""
        if fault_number == self._awaited_fire:
            self._awaited_fire = None

    def receive(self, sender: str, data: Bytes) -> list[Action] | None:
        """File a frame. Returns None if it completes a round, else what to send in answer.

        Raises:
            DecodeError: the frame is refused, and nothing has changed.
        """
        epoch, round_, payload = self._readers[sender].read(data)
        if epoch != self.epoch:
            return []  # Normal around a recovery: the later of the two ends asks again.
        if payload is None:
            return self._repeat(sender, round_)
        if round_ <= self.completed:
            return []
        if round_ > self.sent + 1:
            raise DecodeError(f"it is of round {round_}, and we have only sent round {self.sent}")
        if round_ == self.sent and payload.size not in self._payload_sizes:
            sizes = " or ".join(map(str, self._payload_sizes))
            raise DecodeError(f"it holds {payload.size} numbers, and round {round_} takes {sizes}")
        box = self._inbox.setdefault(round_, {})
        if sender not in box:
            box[sender] = payload
            self._account.arrived(sender, len(data), round_ > self.sent)
        return None if round_ == self.sent and len(box) == len(self.neighbours) else []

    def waiting(self) -> tuple[str, ...]:
        """The neighbours whose iterate holds up the current round."""
        if self.sent == self.completed or self.halted:
            return ()
        box = self._inbox.get(self.sent, {})
        return tuple(neighbour for neighbour in self.neighbours if neighbour not in box)

    def received(self) -> dict[str, int]:
        """The newest round that has come from each neighbour."""
        newest = dict.fromkeys(self.neighbours, self.completed)
        for round_, box in sorted(self._inbox.items()):
            newest |= dict.fromkeys(box, round_)
        return newest

    def ask(self, neighbours: Sequence[str]) -> list[Action]:
        """Ask neighbours to send again whatever we lack of theirs."""
        box = self._inbox.get(self.completed + 1, {})
        return [
            Send((one,), self._writer.need(self.completed + 1 + (one in box)), repeat=True)
            for one in neighbours
        ]

    def allow_repeats(self) -> None:
        """Requests pile up during a long step; one answer between these calls serves them all."""
        self._answered.clear()

    def advance(self) -> list[Action]:
        """Finish the current round if all its iterates are in, and begin the next if allowed."""
        if self.halted:
            return []
        reports: list[Action] = []
        if self.sent > self.completed:
            if len(self._inbox.get(self.sent, ())) < len(self.neighbours):
                return []
            reports = self._finish_round()
        try:
            return self._begin_round() + reports
        except Exception as error:
            # The lease that just ended may be the one that passes, so its report must go out.
            raise StepFailed(reports) from error

    def _finish_round(self) -> list[Action]:
        box = self._inbox.pop(self.sent, {})
        payloads = list(map(box.__getitem__, self.neighbours))
        control = self._control
        if control is None:
            self.states[self._opening] = self.step.meet(self._state, payloads)
            self.completed = self._opening
            self._account.begin()
            return []
        self._state, measures = self.step.absorb(self._state, payloads, control)
        self._measures += measures
        self.completed = self.sent
        if not control.last:
            return []
        self._leases.popleft()
        self.states[self.completed] = self._state
        table = np.array(self._measures, dtype=np.float64).reshape(-1, len(measures))
        self._measures = []
        report = Report(
            epoch=self.epoch,
            last=self.completed,
            measures=table,
            timing=self._account.take_timing(self.neighbours),
            bytes_sent=self._account.take_bytes_sent(),
        )
        return [Tell(report)]

    def _begin_round(self) -> list[Action]:
        round_ = self.completed + 1
        if self._awaited_fire is not None or (round_ != self._opening and not self._leases):
            return []
        if self._triggers and (trigger := self._due_trigger(round_)):
            return [Tell(trigger)]
        if self._account.held_since is not None:
            return []
        if self._injector.faults and round_ > self._held_round:
            self._held_round = round_
            if seconds := self._injector.slow_step():
                self._account.held_since = self._account.now
                return [HoldStep(seconds, self.epoch)]
        if round_ == self._opening:
            self._state, payload = self.step.start()
        else:
            lease = self._leases[0]
            offset = round_ - lease.first
            self._control = control = Control(
                round_,
                lease.betas[offset],
                lease.step_options,
                not offset,
                offset + 1 == len(lease.betas),
            )
            if not offset:
                self._state = self.states[lease.base]
            self._state, payload = self.step.propose(self._state, control)
        self.sent = round_
        self._payload_sizes = sizes = payload_sizes(self._state, payload)
        self._recent.append((round_, payload))
        self._account.stepped()
        actions: list[Action] = [Send(self.neighbours, self._writer.iterate(round_, payload))]
        early = self._inbox.get(round_)
        if early:
            # A wrong size could not be told on arrival. Dropped now, the frame is asked for
            # again, and refused with its reason if it is still wrong.
            for sender, theirs in tuple(early.items()):
                if theirs.size not in sizes:
                    del early[sender]
        if len(early or ()) == len(self.neighbours):
            actions.append(Proceed())
        return actions

    def _due_trigger(self, round_: int) -> Trigger | None:
        for number, at_round in self._triggers.items():
            if at_round <= round_:
                del self._triggers[number]
                self._awaited_fire = number
                return Trigger(epoch=self.epoch, number=number)
        return None

    def _repeat(self, neighbour: str, first: int) -> list[Action]:
        wanted = [(round_, payload) for round_, payload in self._recent if round_ >= first]
        if not wanted or neighbour in self._answered:
            return []
        self._answered.add(neighbour)
        return [Send((neighbour,), self._writer.iterate(*one), repeat=True) for one in wanted]


class StepFailed(Exception):
    """A step raised its `__cause__`; `actions` are those that were due before it."""

    def __init__(self, actions: list[Action]) -> None:
        self.actions = actions
