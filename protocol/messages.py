"""What an agent and the coordinator say to each other, in the order of a run."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from protocol.address import Address
from protocol.codec import Floats, Format
from protocol.faults import AnyStandingFault, AnyTimedFault, StandingKind
from protocol.limits import BINS_MAX, TEXT_CHARS_MAX, VERSION
from protocol.model import AgentId, FrozenModel
from protocol.summary import ColumnStatistics, Pooled, Summary
from protocol.timing import Timing

Status = Literal["converged", "plateau", "max_rounds", "diverged", "failed", "interrupted"]

#: Run ids and checkpoint tags become file names, so they can hold nothing else.
Tag = Annotated[str, Field(pattern=r"^[0-9a-z][0-9a-z-]{0,63}$")]
Count = Annotated[int, Field(ge=0)]
_Whole = Annotated[int, Field(ge=-(2**63), lt=2**63)]
Text = Annotated[
    str,
    BeforeValidator(
        # Exception texts may be long, or hold lone surrogates from file names.
        lambda text: str(text)[:TEXT_CHARS_MAX].encode(errors="replace").decode()
    ),
]


class Hello(FrozenModel):
    type: Literal["hello"] = "hello"
    #: Drawn anew by every process, so a restart can be told from a reconnect.
    incarnation: Tag
    address: Address
    allows_faults: bool
    #: Whether the agent has a process to itself, and so can be killed or paused.
    alone: bool
    #: How the process before this one ended, where a launcher saw it: "was killed by SIGKILL".
    last_exit: Text | None = None


class Minibatches(FrozenModel):
    """`proxpda.steps.stochastic.settings.MinibatchSettings` on the wire."""

    local_steps: int = Field(ge=1)
    learning_rate: float | None
    batch_size: int | None = Field(ge=1)
    bits: int | None = Field(ge=2, le=16)
    auto_beta: bool


class Welcome(FrozenModel):
    type: Literal["welcome"] = "welcome"
    run: Tag
    #: The run file's problem section, without paths or code.
    problem: dict[str, JsonValue]
    index: Count
    count: Count
    seed: int
    loss_timeout: float
    #: The method, if the run names one.
    method: str | None = None
    minibatches: Minibatches | None = None


class ShardSummary(FrozenModel):
    type: Literal["shard"] = "shard"
    summary: Summary | None


class Setup(FrozenModel):
    type: Literal["setup"] = "setup"
    pooled: Pooled | None


class Share(FrozenModel):
    """`proxpda.steps.base.Profile` on the wire."""

    form: Literal["consensus", "coupled", "factorization"]
    dim: Count
    shared_dim: Count
    payload_max: Count
    lipschitz: float | None
    facts: dict[str, bool | _Whole | float] = Field(max_length=64)


class Ready(FrozenModel):
    type: Literal["ready"] = "ready"
    share: Share
    #: The last epoch of this run that the agent took part in.
    epoch: Count
    #: The checkpoints that it holds whole, and those that it found damaged.
    checkpoints: tuple[Tag, ...]
    damaged: tuple[Text, ...]
    statistics: ColumnStatistics | None = None


class Neighbour(FrozenModel):
    id: AgentId
    index: Count
    degree: Count
    address: Address
    #: As in `Start`.
    depth: tuple[Count, Count] = (0, 0)


class Start(FrozenModel):
    """Opens an epoch, from a checkpoint or from where the generation began."""

    type: Literal["start"] = "start"
    epoch: Count
    checkpoint: Tag | None
    #: Without a checkpoint: the round after which to begin, and where, if not at the own start.
    round: Count = 0
    point: dict[str, Floats] | None = None
    #: If the generation began at a point: the agent's distances from the checks' two roots.
    depth: tuple[Count, Count] = (0, 0)
    method: str
    #: The agent's position among the present members.
    index: Count
    neighbours: tuple[Neighbour, ...]
    #: Fault number → the round before which the agent stops and sends `Trigger`.
    triggers: dict[int, Count]


class Lease(FrozenModel):
    type: Literal["lease"] = "lease"
    first: Count
    betas: tuple[float, ...] = Field(min_length=1)
    base: Count
    step_options: dict[str, bool | _Whole | float | Tag]
    #: Of the states up to round `judged`, only those in `keep` can still be asked for.
    judged: Count
    keep: tuple[Count, ...]


class Report(FrozenModel):
    type: Literal["report"] = "report"
    epoch: Count
    last: Count
    #: A row of scalars for each round of the lease.
    measures: Floats
    timing: Timing | None = None
    #: Neighbour → the bytes sent to it since the last report or heartbeat.
    bytes_sent: dict[AgentId, Count] = Field(default_factory=dict)


class Save(FrozenModel):
    type: Literal["save"] = "save"
    tag: Tag
    round: Count
    states: tuple[Count, ...]
    #: The earlier checkpoints that the journal still counts on.
    retain: tuple[Tag, ...]


class Saved(FrozenModel):
    type: Literal["saved"] = "saved"
    tag: Tag
    error: Text | None


class Unlinked(FrozenModel):
    """Why a link to a neighbour is down."""

    reason: Text
    #: Whether the neighbour's address answered, but with nobody or the wrong agent there.
    misdirected: bool = False


class Heartbeat(FrozenModel):
    """Sent once a second."""

    type: Literal["heartbeat"] = "heartbeat"
    epoch: Count
    #: The last round whose iterate went out, and who has not answered it.
    sent: int
    waiting: tuple[AgentId, ...] = ()
    unlinked: dict[AgentId, Unlinked] = Field(default_factory=dict)
    #: Neighbour → the bytes of its unfinished frames that have come since the last heartbeat.
    arriving: dict[AgentId, Count] = Field(default_factory=dict)
    #: Seconds of computing since the last heartbeat, and seconds inside a step that still runs.
    worked: float = 0
    busy: float = 0
    #: Whether this comes by the standby link, because a step blocks the agent's process.
    standby: bool = False
    #: How often each standing fault has struck since the last heartbeat.
    fired: dict[StandingKind, Count] = Field(default_factory=dict)
    #: As in `Report`.
    bytes_sent: dict[AgentId, Count] = Field(default_factory=dict)


class SetFaults(FrozenModel):
    """The standing faults in force from now on."""

    type: Literal["set_faults"] = "set_faults"
    faults: tuple[AnyStandingFault, ...]


class Trigger(FrozenModel):
    type: Literal["trigger"] = "trigger"
    epoch: Count
    number: Count


class Fire(FrozenModel):
    type: Literal["fire"] = "fire"
    number: Count | None
    fault: AnyTimedFault


class Failure(FrozenModel):
    """The agent cannot go on: at `round` of `epoch`, or while setting up."""

    type: Literal["failure"] = "failure"
    epoch: Count | None = None
    round: Count = 0
    message: Text
    bad_input: bool = False


class Finish(FrozenModel):
    type: Literal["finish"] = "finish"
    status: Status
    message: Text
    exit_status: int = Field(ge=0, le=255)


class Collect(FrozenModel):
    type: Literal["collect"] = "collect"
    epoch: Count
    round: Count
    finish: Finish


class Answer(FrozenModel):
    """The state that `Collect` named; no arrays where the agent does not hold it."""

    type: Literal["answer"] = "answer"
    epoch: Count
    arrays: dict[str, Floats]
    scores: dict[str, float]


class Evaluate(FrozenModel):
    """Follows the answers if they make a model: keep it, and say how it fits."""

    type: Literal["evaluate"] = "evaluate"
    collect: Collect
    #: Features × outputs, in the file's units, and a last row for the intercept.
    coefficients: Floats
    #: The edges of the bins that all agents count in; a row for each histogram.
    edges: Floats

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        """Counts in bins without number would be the rows' own scores."""
        if self.edges.ndim != 2 or self.edges.shape[1] >= BINS_MAX:
            raise ValueError(f"a histogram may have {BINS_MAX} bins")
        return self


class Evaluation(FrozenModel):
    """Sums over the agent's rows, and counts in bins. It has the model on its disk by now."""

    type: Literal["evaluation"] = "evaluation"
    epoch: Count
    train: dict[str, Floats] = Field(default_factory=dict)
    holdout: dict[str, Floats] | None = None
    #: For standard errors: a triangular `factor` of the summed Hessian, and the `gradient`.
    information: dict[str, Floats] | None = None
    error: Text | None = None


class HandOver(FrozenModel):
    """Asks for the state from which the run goes on after a change."""

    type: Literal["hand_over"] = "hand_over"
    epoch: Count
    round: Count


class Point(FrozenModel):
    """The x that `HandOver` named, and a coupled block's multipliers."""

    type: Literal["point"] = "point"
    epoch: Count
    arrays: dict[str, Floats]


class Wait(FrozenModel):
    """The agent is no member for now."""

    type: Literal["wait"] = "wait"
    reason: Text


class Refuse(FrozenModel):
    """Sends one agent away for good; the run goes on without it."""

    type: Literal["refuse"] = "refuse"
    reason: Text
    exit_status: int = Field(ge=0, le=255)


FromAgent = (
    Hello
    | ShardSummary
    | Ready
    | Report
    | Saved
    | Heartbeat
    | Trigger
    | Failure
    | Answer
    | Evaluation
    | Point
)
ToAgent = (
    Welcome
    | Setup
    | Start
    | Lease
    | Save
    | SetFaults
    | Fire
    | Collect
    | Evaluate
    | Finish
    | Refuse
    | HandOver
    | Wait
)

FROM_AGENT: Format[FromAgent] = Format(
    b"PXMA", VERSION, Annotated[FromAgent, Field(discriminator="type")]
)
TO_AGENT: Format[ToAgent] = Format(
    b"PXMC", VERSION, Annotated[ToAgent, Field(discriminator="type")]
)
