"""The contract between the round clock and the controller, which chooses β and ends the run."""

from dataclasses import dataclass, field, replace
from typing import Any, Final, Literal, Protocol

from proxpda.arrays import Array
from proxpda.scalars import Scalar
from proxpda.steps.stochastic.settings import MinibatchSettings

#: The columns of `Judgement.history`; an undefined potential is NaN.
HISTORY_COLUMNS = ("round", "beta", "objective", "gap", "consensus_error", "potential")
DEFAULT_BETA: Final = "auto"


@dataclass(frozen=True)
class Schedule:
    """βʳ = start + increment·(r − 1)^power, which obeys (37)."""

    start: float
    increment: float
    power: float = 0.5


@dataclass(frozen=True)
class Settings:
    """The user's choices that decide the iterates."""

    #: A key of `registry.METHODS`. None leaves the choice to the problem: as a rule prox-pda.
    method: str | None = None
    beta: Literal["auto", "theory"] | float | Schedule = DEFAULT_BETA
    #: Rounds in a lease; None leaves it to the controller.
    lease: int | None = None
    #: An absolute bound on the gap Q; 0 never stops; None asks for the scale-free stop.
    tolerance: float | None = None
    #: None if the user gave none of them.
    minibatches: MinibatchSettings | None = None

    def minibatches_in_force(self) -> MinibatchSettings:
        return replace(self.minibatches or MinibatchSettings(), auto_beta=self.beta == "auto")


@dataclass(frozen=True)
class Plan:
    """One lease: the rounds `first`, `first` + 1, …, with a β for each."""

    first: int
    betas: tuple[float, ...]
    #: The lease end whose state the first round continues: `first` − 1 unless going back.
    base: int
    #: Further finite scalars for the steps, written through a typed view such as `AutoOptions`.
    step_options: dict[str, Scalar] = field(default_factory=dict)

    @property
    def last(self) -> int:
        return self.first + len(self.betas) - 1


@dataclass(frozen=True)
class Judgement:
    """What the controller made of one lease's reports."""

    #: A row of `HISTORY_COLUMNS` for each round.
    history: Array
    #: Whether the state at the lease's end is finite and not undone, so may be the result.
    sound: bool
    #: Set when the run is over.
    status: Literal["converged", "plateau", "diverged"] | None = None
    message: str = ""


class RoundController(Protocol):
    """A method's part at the coordinator. `Controller` documents each call."""

    beta_start: float

    @property
    def method(self) -> str: ...

    @property
    def beta_theory(self) -> float | None: ...

    @property
    def anchors(self) -> tuple[int, ...]: ...

    def plan(self) -> Plan: ...

    def judge(self, plan: Plan, reports: Array) -> Judgement: ...

    def explain_limit(self) -> str: ...

    def dump(self) -> dict[str, Any]: ...

    def load(self, dumped: dict[str, Any]) -> None: ...

    def restart(self, round_: int, *, warm: bool, beta: float | None = None) -> None: ...
