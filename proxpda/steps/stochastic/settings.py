"""What `stochastic-prox-pda` is told once, and what it is told for each lease."""

from dataclasses import dataclass

from proxpda import stored
from proxpda.scalars import Scalars
from proxpda.wording import counted

STOCHASTIC = "stochastic-prox-pda"
BITS_MIN, BITS_MAX = 2, 16


@dataclass(frozen=True)
class MinibatchSettings:
    """The user's choices. None stands for `auto`, for the objective's own size, and for off."""

    local_steps: int = 5
    learning_rate: float | None = None
    batch_size: int | None = None
    bits: int | None = None
    auto_beta: bool = True

    @property
    def accelerated(self) -> bool:
        """Whether the rounds have momentum and a metric. A number for η or β rules both out."""
        return self.auto_beta and self.learning_rate is None

    def __str__(self) -> str:
        rows = f" of {counted(self.batch_size, 'row')}" if self.batch_size else ""
        sent = f"differences of {self.bits} bits" if self.bits else "whole iterates"
        return (
            f"{counted(self.local_steps, 'minibatch step')}{rows} a round, "
            f"learning rate {self.learning_rate or 'auto'}; agents send {sent}"
        )


@dataclass(frozen=True)
class MinibatchOptions(Scalars):
    """The controller's choices for one lease, besides β."""

    keys = stored.MINIBATCH_OPTIONS

    learning_rate: float
    #: The dual step is this times β.
    dual_share: float = 1.0
    #: The most that gradients are taken towards the neighbours' mean, which lies at 1.
    shift: float = 0.0
    #: Whether the lease follows a rollback, and so runs without momentum.
    restart: bool = False
    #: Whether its last round reports the objective over all rows.
    evaluate: bool = False
    #: Whether the agents' starts differ, so that their first iterates must be sent unrounded.
    starts_differ: bool = False
