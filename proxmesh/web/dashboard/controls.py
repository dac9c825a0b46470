"""What the dashboard's buttons may do to a run."""

from collections.abc import Callable, Iterable
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, ValidationError

from coordinator.actions import Action
from coordinator.machine import CoordinatorMachine, Phase
from coordinator.roster import AgentRecord
from protocol.faults import COORDINATOR, Cut, Delay, Fault, Kill, Pause
from protocol.model import AgentId, FrozenModel
from proxpda.wording import quoted

_FAULT_SECONDS = 4.0
DELAY_MS = 50.0
_PACE_SECONDS_MAX = 0.2


class Strike(FrozenModel):
    do: Literal["kill", "pause"]
    agent: AgentId


class SetFrameFault(FrozenModel):
    do: Literal["cut", "delay", "undelay"]
    agent: AgentId
    neighbour: AgentId


class SetPace(FrozenModel):
    do: Literal["pace"]
    seconds: float = Field(ge=0)


Command = Strike | SetFrameFault | SetPace
_COMMAND: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="do")])


class Declined(Exception):
    """A command is not carried out; the viewer is told why."""


class Controls:
    def __init__(
        self,
        machine: CoordinatorMachine,
        perform: Callable[[list[Action]], None],
        *,
        allow_faults: bool,
    ) -> None:
        self._machine, self._perform = machine, perform
        self.allows_faults = allow_faults or bool(machine.config.faults)
        #: Slowing a run harms it too, unless it was meant for watching.
        self.allows_pace = self.allows_faults or machine.config.pace > 0
        #: How long a kill, a pause or a cut lasts: long enough to see, too short to lose an agent.
        self.fault_seconds = min(_FAULT_SECONDS, machine.config.loss_timeout)
        #: The links that a button has delayed, each with its lesser id first.
        self.delayed: set[tuple[str, str]] = set()

    def obey(self, message: str | bytes) -> None:
        """Raises `Declined`."""
        try:
            command = _COMMAND.validate_json(message)
        except ValidationError:
            raise Declined("the coordinator does not know this command; reload the page") from None
        if isinstance(command, SetPace):
            self._set_pace(command.seconds)
            return
        if not self.allows_faults:
            raise Declined("this run takes no faults; start it with --allow-faults")
        if self._machine.phase is not Phase.RUNNING:
            raise Declined("faults can be injected only while rounds are running")
        fault = (
            self._strike(command) if isinstance(command, Strike) else self._set_frame_fault(command)
        )
        self._perform(self._machine.inject(fault))

    def _set_pace(self, seconds: float) -> None:
        if not self.allows_pace:
            raise Declined("this run's pace is fixed; start it with clock.pace or --allow-faults")
        self._machine.pace = min(seconds, max(_PACE_SECONDS_MAX, self._machine.config.pace))

    def _strike(self, command: Strike) -> Fault:
        (record,) = self._willing([command.agent])
        if not can_be_struck(record):
            raise Declined(f"agent {quoted(record.id)} has no process of its own to {command.do}")
        if command.do == "kill":
            return Kill(kind="kill", target=record.id, restart_after=self.fault_seconds)
        return Pause(kind="pause", target=record.id, seconds=self.fault_seconds)

    def _set_frame_fault(self, command: SetFrameFault) -> Fault:
        one, other = self._willing(sorted((command.agent, command.neighbour)))
        if other.id not in one.neighbours:
            raise Declined(f"there is no link between {quoted(one.id)} and {quoted(other.id)}")
        edge = one.id, other.id
        if command.do == "cut":
            return Cut(kind="cut", edges=(edge,), seconds=self.fault_seconds)
        if command.do == "delay":
            self.delayed.add(edge)
        else:
            self.delayed.discard(edge)
        return Delay(kind="delay", edges=(edge,), ms=DELAY_MS if edge in self.delayed else 0)

    def _willing(self, agents: Iterable[str]) -> list[AgentRecord]:
        records = []
        for agent in agents:
            record = self._machine.roster.active.get(agent)
            if record is None:
                raise Declined(f"agent {quoted(agent)} is not in the run")
            if not is_willing(record):
                raise Declined(f"agent {quoted(agent)} was started without --allow-faults")
            records.append(record)
        return records


def is_willing(record: AgentRecord) -> bool:
    return record.hello is not None and record.hello.allows_faults


def can_be_struck(record: AgentRecord) -> bool:
    # As a fault's target, an agent that is named "coordinator" would mean the coordinator.
    alone = record.hello is not None and record.hello.alone
    return alone and is_willing(record) and record.id != COORDINATOR
