"""What the agent's state machine asks of its host."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from node_service.checkpoints import Checkpoint
from protocol.faults import ProcessFault
from protocol.messages import Collect, Evaluation, FromAgent, Neighbour
from protocol.summary import Pooled
from proxpda.arrays import Array


@dataclass(slots=True)
class Send:
    """A frame for neighbours, to leave after `delay` seconds."""

    to: tuple[str, ...]
    data: bytes
    #: A repeat is dropped where earlier frames are still queued.
    repeat: bool = False
    delay: float = 0.0


@dataclass(slots=True)
class Tell:
    """A message for the coordinator."""

    message: FromAgent


@dataclass(slots=True)
class Proceed:
    """Call `proceed` soon. One step at a time lets frames leave and timers run in between."""


@dataclass(slots=True)
class HoldStep:
    """A fault draws this step out: call `step_held` after `seconds`."""

    seconds: float
    epoch: int


@dataclass(slots=True)
class Wake:
    """Call `wake` after `seconds`, in place of any call that is still to come; 0 is at once."""

    seconds: float = 0.0


@dataclass(slots=True)
class Connect:
    """Keep links to these neighbours, and to no others."""

    run: str
    index: int
    neighbours: tuple[Neighbour, ...]
    frame_bytes_max: int


@dataclass(slots=True)
class CutLink:
    """Close a link and keep it closed for `seconds`; None is for good."""

    neighbour: str
    seconds: float | None


@dataclass(slots=True)
class LimitLinks:
    """Hold each open link to the machine's `bytes_per_second`, which has changed."""


@dataclass(slots=True)
class InjectFault:
    fault: ProcessFault


@dataclass(slots=True)
class ListCheckpoints:
    """Look for a run's checkpoints, then call `checkpoints_listed`."""

    run: str


@dataclass(slots=True)
class Load:
    """Read a checkpoint, then call `loaded`."""

    run: str
    tag: str


@dataclass(slots=True)
class Store:
    """Write a checkpoint in the background, remove all but it and `retain`, and say `Saved`."""

    checkpoint: Checkpoint
    retain: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Delivered:
    """What the run's model is made of, and how it fits this agent's rows."""

    problem: Mapping[str, Any]
    pooled: Pooled
    coefficients: Array
    evaluation: Evaluation


@dataclass(slots=True)
class Keep:
    """The agent's own part of the answer, private arrays included."""

    run: str
    collect: Collect
    arrays: dict[str, Array]
    model: Delivered | None = None


@dataclass(slots=True)
class Redial:
    """Drop the link to the coordinator; joining again opens a new epoch."""

    reason: str


@dataclass(slots=True)
class Exit:
    status: int
    message: str


Action = (
    Send
    | Tell
    | Proceed
    | HoldStep
    | Wake
    | Connect
    | CutLink
    | LimitLinks
    | InjectFault
    | ListCheckpoints
    | Load
    | Store
    | Keep
    | Redial
    | Exit
)
