"""What `beta: auto` asks of the steps, beyond the paper's iteration."""

from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache

from proxpda import stored
from proxpda.scalars import Scalar, Scalars
from proxpda.steps.base import Control


class MetricKind(StrEnum):
    """Journals store these values."""

    DIAGONAL = "diagonal"
    DENSE = "dense"
    LOW_RANK = "low-rank"
    #: Of coupled blocks.
    BLOCK_SCALES = "block-scales"


@dataclass(frozen=True)
class AutoOptions(Scalars):
    """The typed view of `Plan.step_options`. The defaults are the paper's iteration."""

    keys = stored.AUTO_OPTIONS

    #: Whether a gradient step measures `Measures.stiffness` at the lease's end.
    probe: bool | None = None
    #: The exact step may stop at this share of its first residual.
    cut: float = 0.0
    metric: MetricKind | None = None

    # With a metric.

    #: The over-relaxation α.
    relaxation: float = 1.0
    #: The weight of negative curvature in a local metric. Consensus divides it by the degree.
    guard: float = 0.0
    #: A typical agent's curvature, for an agent that has none of its own.
    curvature: float = 0.0
    #: The rounds that a number needs to reach every agent; for coupled blocks.
    listening: int = 0

    @staticmethod
    def of(control: Control) -> "AutoOptions":
        return _load(*control.step_options.items())


def is_auto(control: Control) -> bool:
    """Whether the run has `beta: auto`, which always sets some option."""
    return AutoOptions.of(control) != _PAPER


@lru_cache(maxsize=8)
def _load(*items: tuple[str, Scalar]) -> AutoOptions:
    """Steps ask several times a round, and the options last for a lease or longer."""
    return AutoOptions.load(dict(items))


_PAPER = AutoOptions()
