"""What an agent of the paper's methods tells the controller before round 1."""

from dataclasses import dataclass

from proxpda import stored
from proxpda.scalars import Scalars


@dataclass(frozen=True)
class Facts(Scalars):
    """The typed view of `Profile.facts`.

    A field is None where it doesn't apply, or where a stored run is older than the field. Some are
    there only so that an agent which returns with other data is noticed.
    """

    keys = stored.FACTS

    #: ‖∇²f_i(x⁰)‖ as measured, which stands in for a missing or wrong `lipschitz`.
    curvature: float | None = None
    #: A β that suits this agent; `beta: auto` starts at the largest. Consensus leaves it out,
    #: because there it depends on the graph.
    beta_start: float | None = None
    #: Whether the agent can afford a dense Hessian for an optimality check.
    dense_check: bool | None = None
    #: A checksum of its convex term, a hash of the bounds in it, and whether it holds a user's
    #: proximal operator.
    convex_term: float | None = None
    bounds: int | None = None
    operator: bool | None = None
    #: f_i(x⁰), which tells a changed objective where its curvature would not.
    start_value: float | None = None

    # For `beta: theory`. `control.forms.with_bounds` adds those that depend on the graph.

    #: The smallest nonzero eigenvalue of AᵀA, and ‖BᵀB‖: they give (17), (19) and (20).
    sigma: float | None = None
    proximal_norm: float | None = None
    #: The bound of a form for which (20) doesn't hold.
    beta_theory: float | None = None

    # Consensus: the metrics that the agent can compute.

    dense_metric: bool | None = None
    diagonal_metric: bool | None = None
    #: `low_rank.contrast`, for the low-rank metric.
    contrast: float | None = None

    # Coupled blocks.

    #: The extreme eigenvalues of A_iA_iᵀ, and ‖b_i‖.
    gram_min: float | None = None
    gram_max: float | None = None
    target_norm: float | None = None
    #: Whether `beta: auto` may run `ScaledCoupledRound`.
    scaled_blocks: bool | None = None
    #: A checksum of the rows' relations, and how many of them are inequalities.
    relations: int | None = None
    inequalities: int | None = None

    # Factorisation: the shard's settings, and ‖Z_i‖².

    rank: int | None = None
    gamma: float | None = None
    tau: float | None = None
    l1: float | None = None
    energy: float | None = None
