"""The faults that a run may ask for, as the run file writes them and as agents are told.

Each kind is one class in `kinds`. The run file's schema, the messages, the sweep and the
reference all follow from the registry `FAULTS`.
"""

from typing import TYPE_CHECKING, Annotated, Literal, Union

from pydantic import Field

from protocol.faults.base import (
    COORDINATOR,
    FAULTS,
    AgentFault,
    BaseFault,
    EdgeFault,
    ProcessFault,
    StandingFault,
    TimedFault,
)
from protocol.faults.kinds import Cut, Delay, Kill, Pause

__all__ = [
    "COORDINATOR",
    "FAULTS",
    "AgentFault",
    "AnyStandingFault",
    "AnyTimedFault",
    "Cut",
    "Delay",
    "EdgeFault",
    "Fault",
    "Kill",
    "Pause",
    "ProcessFault",
    "StandingFault",
    "StandingKind",
    "TimedFault",
    "kinds_of",
]


def kinds_of(family: type) -> tuple[str, ...]:
    return tuple(kind for kind, fault in FAULTS.items() if issubclass(fault, family))


if TYPE_CHECKING:
    Fault = BaseFault
    AnyStandingFault = StandingFault
    AnyTimedFault = TimedFault
    StandingKind = str
else:

    def _any_of(family: type[BaseFault]) -> object:
        members = tuple(FAULTS[kind] for kind in kinds_of(family))
        return Annotated[Union[members], Field(discriminator="kind")]  # noqa: UP007

    Fault, AnyStandingFault, AnyTimedFault = map(_any_of, (BaseFault, StandingFault, TimedFault))
    StandingKind = Literal[kinds_of(StandingFault)]
