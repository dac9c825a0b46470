"""The sections of a run file, other than `problem`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema, WithJsonSchema

from coordinator.config import RunConfig
from protocol.changes import Change
from protocol.faults import Fault
from protocol.model import FrozenModel
from proxmesh.runfile.changes import change_keys
from proxmesh.runfile.faults import with_text_ids
from proxmesh.runfile.problem import Problem
from proxmesh.runfile.values import (
    Count,
    Id,
    Loose,
    NonNegative,
    Positive,
    Text,
    Whole,
    as_choice,
    as_text,
)
from proxpda.control import plan
from proxpda.objective import BATCH_SIZE
from proxpda.registry import METHODS
from proxpda.steps.stochastic.settings import BITS_MAX, BITS_MIN, MinibatchSettings
from proxpda.wording import quoted, suggestion

#: The newest run-file format that this version reads.
FORMAT = 1

# Two letters at least, so that a Windows drive is not a generator.
_GENERATOR = re.compile(r"[A-Za-z][\w -]+:[^/\\]*")


class Graph(FrozenModel):
    """Who talks to whom: one of `file`, `generator` and `edges`."""

    file: Text | None = Field(None, description="GML, GraphML, JSON, an edge list or a matrix.")
    generator: Text | None = Field(None, description="Such as ring:8 or grid:4x4.")
    edges: tuple[tuple[Id, Id], ...] | None = None
    agents: tuple[Id, ...] | None = Field(None, description="With `edges`: the agents' order.")
    largest: bool = Field(False, description="Keep the largest part of a disconnected graph.")
    layout: Annotated[Literal["edges", "matrix"], Loose] | None = Field(
        None, description="What a file of rows holds."
    )
    header: bool | None = Field(None, description="Whether an edge list starts with a header.")
    encoding: Text | None = Field(None, description="The file's code page, such as cp1251.")

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        inline = self.edges is not None or self.agents is not None
        if (self.file is not None) + (self.generator is not None) + inline != 1:
            raise ValueError("give exactly one of `file`, `generator` and `edges`")
        return self


def graph_keys(value: Any) -> Any:
    """The mapping that a bare file name, generator or list of edges stands for."""
    value = as_text(value)
    if isinstance(value, str):
        return {"generator" if _GENERATOR.fullmatch(value) else "file": value}
    return {"edges": value} if isinstance(value, list | tuple) else value


class Schedule(FrozenModel):
    """β in round r is start + increment·(r − 1)^power."""

    start: Positive
    increment: Positive
    power: Annotated[Positive, Field(le=1)] = plan.Schedule.power


def _beta_form(value: Any) -> str:
    if isinstance(value, Mapping | Schedule | plan.Schedule):
        return "schedule"
    return "rule" if isinstance(value, str) and value.strip().isalpha() else "number"


Beta = Annotated[
    Annotated[Literal["auto", "theory"], Loose, Tag("rule")]
    | Annotated[Positive, Tag("number")]
    | Annotated[Schedule, Tag("schedule")],
    Discriminator(_beta_form),
]


MethodName = Annotated[str, WithJsonSchema({"type": "string", "enum": list(map(str, METHODS))})]
LearningRate = Annotated[
    Annotated[Literal["auto"], Loose, Tag("rule")] | Annotated[Positive, Tag("number")],
    Discriminator(lambda value: "rule" if _beta_form(value) == "rule" else "number"),
]
MINIBATCH_KEYS = ("local_steps", "learning_rate", "batch_size", "bits")


class Algorithm(FrozenModel):
    """The method, its penalty parameter β, and the settings of stochastic-prox-pda."""

    name: MethodName | None = None
    beta: Beta = plan.DEFAULT_BETA
    local_steps: Count | None = Field(
        None, description=f"Minibatch steps a round; {MinibatchSettings.local_steps} by default."
    )
    learning_rate: LearningRate | None = Field(None, description="Of those steps; auto by default.")
    batch_size: Count | None = Field(
        None, description=f"Rows in a minibatch of a built-in model; {BATCH_SIZE} by default."
    )
    bits: Annotated[Count, Field(ge=BITS_MIN, le=BITS_MAX)] | None = Field(
        None, description="Round what agents send to this many bits a number."
    )

    def settings(self) -> plan.Settings:
        given = self.model_dump(include=set(MINIBATCH_KEYS), exclude_none=True)
        given = {key: None if value == "auto" else value for key, value in given.items()}
        beta = self.beta
        return plan.Settings(
            method=self.name,
            beta=plan.Schedule(**beta.model_dump()) if isinstance(beta, Schedule) else beta,
            minibatches=MinibatchSettings(**given) if given else None,
        )

    @field_validator("name", mode="before")
    @classmethod
    def _known_method(cls, value: Any) -> Any:
        if value is not None and as_choice(value) not in list(METHODS):
            raise ValueError(f"unknown method {quoted(value)}; {suggestion(value, METHODS)}")
        return as_choice(value)

    @field_validator("beta", mode="before")
    @classmethod
    def _schedule_keys(cls, value: Any) -> Any:
        return vars(value) if isinstance(value, plan.Schedule) else value

    @model_validator(mode="after")
    def _suits_its_method(self) -> Self:
        if self.name:
            METHODS[self.name].check(self.settings())
        return self


def algorithm_keys(value: Any) -> Any:
    """`algorithm: prox-gpda` is `algorithm: {name: prox-gpda}`."""
    return {"name": value} if isinstance(value, str) else value


class Clock(FrozenModel):
    """How the coordinator hands out rounds."""

    lease: Count | None = Field(None, description="Rounds that are granted at a time.")
    pace: Annotated[NonNegative, Field(le=3_600)] = Field(
        RunConfig.pace, description="The least time that a round takes, in seconds."
    )


class Stop(FrozenModel):
    """When the run ends."""

    tolerance: NonNegative | None = Field(None, description="On the gap Q; 0 runs every round.")
    max_rounds: Count = RunConfig.max_rounds


class Recovery(FrozenModel):
    """What happens when an agent goes away. Times are in seconds."""

    on_loss: Annotated[Literal["fail", "continue"], Loose] = RunConfig.on_loss
    loss_timeout: Positive = Field(
        RunConfig.loss_timeout, description="Silence after which an agent is lost."
    )
    join_timeout: Positive = Field(
        RunConfig.join_timeout, description="The wait for all agents at the start."
    )
    checkpoint_seconds: NonNegative = Field(
        RunConfig.checkpoint_seconds, description="Time between checkpoints."
    )


class Options(FrozenModel):
    """How a run goes, whatever its graph and its problem."""

    format: Count = FORMAT
    algorithm: Annotated[
        Algorithm, BeforeValidator(algorithm_keys, json_schema_input_type=Algorithm | MethodName)
    ] = Field(default_factory=Algorithm)
    clock: Clock = Field(default_factory=Clock)
    stop: Stop = Field(default_factory=Stop)
    recovery: Recovery = Field(default_factory=Recovery)
    faults: tuple[Annotated[Fault, BeforeValidator(with_text_ids)], ...] = ()
    changes: tuple[Annotated[Change, BeforeValidator(change_keys)], ...] = ()
    processes: Count | None = Field(None, description="Agent processes of a local run.")
    seed: Whole = RunConfig.seed

    @model_validator(mode="before")
    @classmethod
    def _without_empty_sections(cls, value: Any) -> Any:
        """A section whose keys are all commented out reads as null."""
        if not isinstance(value, Mapping):
            return value
        return {
            key: item
            for key, item in value.items()
            if item is not None or key not in cls.model_fields
        }

    @field_validator("format")
    @classmethod
    def _not_newer(cls, value: int) -> int:
        if value > FORMAT:
            raise ValueError(
                f"this is format {value}, but this proxmesh reads up to format {FORMAT}; upgrade it"
            )
        return value

    def settings(self) -> plan.Settings:
        chosen = self.algorithm.settings()
        return replace(chosen, lease=self.clock.lease, tolerance=self.stop.tolerance)

    def document(self) -> dict[str, Any]:
        """Plain JSON values that parse to an equal object."""
        document = self.model_dump(mode="json", exclude_none=True)
        return document | {"changes": [change.document() for change in self.changes]}


class RunFile(Options):
    """A proxmesh run."""

    topology: Annotated[
        Graph,
        BeforeValidator(graph_keys, json_schema_input_type=Graph | str | list[tuple[Id, Id]]),
    ]
    problem: Problem
    #: The folder that paths are relative to. It is no key of the file.
    base: SkipJsonSchema[Path] = Field(default=Path(), exclude=True)
