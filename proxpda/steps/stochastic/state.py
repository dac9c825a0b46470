"""What an agent of `stochastic-prox-pda` carries from round to round."""

from dataclasses import dataclass
from typing import Self

from proxpda.arrays import Array
from proxpda.records import Record


@dataclass
class Training(Record):
    """The symbols are those of `StochasticStep`. Vectors have the objective's precision."""

    prefix = "training."

    x: Array
    y: Array
    #: The running mean of x, which is what the run hands back.
    answer: Array
    #: p and s.
    duals: Array
    spread: Array
    #: The rounds that led to this state; undone ones don't count.
    rounds: int = 0
    #: The running mean of the curvature along the steps; 0 until it is measured.
    curvature: float = 0.0

    #: With `bits`: ŷ, and a row ŷ − ŷ_j for each neighbour.
    copy: Array | None = None
    gaps: Array | None = None

    #: When accelerated, for each group of variables: the running mean of the squared gradient,
    #: the weights that this agent last sent, and M_j in a row for each neighbour.
    squares: Array | None = None
    weights: Array | None = None
    metric: Array | None = None

    def narrowed(self, dtype: type) -> Self:
        """A checkpoint holds double precision, whatever was written."""
        for name in ("x", "y", "answer", "duals", "spread", "copy", "gaps"):
            if (vector := getattr(self, name)) is not None:
                setattr(self, name, vector.astype(dtype, copy=False))
        return self


@dataclass
class Proposal(Record):
    """What the first half of a round leaves for the second."""

    prefix = "proposal."

    loss: float = 0.0
    #: ‖g + p‖², ‖g‖² and ‖D⁻¹g‖², for the round's first minibatch gradient g.
    stationarity: float = 0.0
    squared_gradient: float = 0.0
    scaled_gradient: float = 0.0
    #: The rounded difference, if one was sent.
    sent: Array | None = None
