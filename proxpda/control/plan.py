"""The contract between the round clock and the controller, which chooses β and ends the run."""

from dataclasses import dataclass, field
from typing import Literal

from proxpda.arrays import Array
from proxpda.methods import Method

#: The columns of `Judgement.history`; an undefined potential is NaN.
HISTORY_COLUMNS = ("round", "beta", "objective", "gap", "consensus_error", "potential")


@dataclass(frozen=True)
class Schedule:
    """βʳ = start + increment·(r − 1)^power, which obeys (37)."""

    start: float
    increment: float
    power: float = 0.5


@dataclass(frozen=True)
class Settings:
    """The user's choices that decide the iterates."""

    #: None leaves the choice to the controller: prox-pda, or the gradient step where it can't
    #: serve.
    method: Method | None = None
    beta: Literal["auto", "theory"] | float | Schedule = "auto"
    #: Rounds in a lease; None leaves it to the controller.
    lease: int | None = None
    #: An absolute bound on the gap Q; 0 never stops; None asks for the scale-free stop.
    tolerance: float | None = None


@dataclass(frozen=True)
class Plan:
    """One lease: the rounds `first`, `first` + 1, …, with a β for each."""

    first: int
    betas: tuple[float, ...]
    #: The lease end whose state the first round continues: `first` − 1 unless going back.
    base: int
    #: Further finite scalars for the steps.
    step_options: dict[str, float] = field(default_factory=dict)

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
    status: Literal["converged", "diverged"] | None = None
    message: str = ""
