"""The scalars that an agent of `stochastic-prox-pda` gives the controller."""

from dataclasses import dataclass
from typing import NamedTuple

from proxpda import stored
from proxpda.scalars import Scalars
from proxpda.steps.measures import MEASURE_COUNT

#: Among the final scores: f_i at the answer, over all rows.
EXACT_OBJECTIVE = "exact_objective"


@dataclass(frozen=True)
class StartFacts(Scalars):
    """Measured at x⁰, and sent as `Profile.facts`. D is the agent's diagonal metric."""

    keys = stored.START_FACTS

    #: f_i(x⁰), and whether it is an estimate that came with the minibatch gradients.
    value: float
    estimates_value: bool
    #: Of one minibatch, in the metric D.
    curvature: float
    #: The means of ‖g‖² and ‖D⁻¹g‖², and ‖x⁰‖².
    squared_gradient: float
    scaled_gradient: float
    size: float
    #: Of x⁰, and of the parts of the model that are not trained; 53 bits, as a float holds.
    start_checksum: int
    frozen_checksum: int
    #: Whether the run gives a `batch_size` that the objective cannot follow.
    ignores_batch_size: bool


#: Single precision rounds these differently from one machine to the next.
ROUGH_FACTS = frozenset(
    StartFacts.keys[name] for name in ("value", "curvature", "squared_gradient", "scaled_gradient")
)


class MinibatchMeasures(NamedTuple):
    """An agent's shares of one round's sums. g is the round's first minibatch gradient."""

    #: The mean loss of the round's minibatches, or f_i at the answer where it was asked for.
    objective: float
    #: ‖g + p‖² + `violation`.
    gap: float
    #: ½ Σ_j ‖ŷ − ŷ_j‖².
    violation: float
    #: ‖g‖² and ‖D⁻¹g‖².
    squared_gradient: float
    scaled_gradient: float
    #: ‖x‖², in a lease's last round.
    size: float
    #: The running mean of the curvature along the agent's steps.
    curvature: float

    def row(self) -> tuple[float, ...]:
        """Padded to the width of a report."""
        return (*self, *[0.0] * (MEASURE_COUNT - len(self)))
