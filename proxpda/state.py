"""All that a step carries from round to round: named, C-contiguous arrays of floats.

A checkpoint stores the arrays under these names. A state is a plain dict, so that a round pays
nothing for the types, and mypy refuses a name that is not declared here. A scalar is an array of
one number. A part that is read less often declares its fields in a `Record` instead.
"""

from collections.abc import Mapping
from typing import TypedDict, cast

from proxpda.arrays import Array


class _Point(TypedDict, total=False):
    """Every form."""

    x: Array
    #: f and ∇f at x, and a subgradient of the convex term.
    value: Array
    gradient: Array
    subgradient: Array
    #: The direction in which f curved most, where the next measurement begins.
    sharpest: Array

    # Only between `propose` and `absorb`.

    #: x⁺ − x, and the part of `Measures.move` that needs no neighbour.
    step: Array
    move: Array
    #: The sizes that the round's payloads may have, if not just that of the agent's own.
    payload_sizes: Array


class _ExactStep(TypedDict, total=False):
    #: The ε of `in-prox-pda`.
    allowance: Array
    #: The inverse Hessian of the last subproblem, which may serve again.
    inverse: Array
    #: ∇²f at x, where the metric has just computed it.
    hessian: Array


class _Consensus(TypedDict, total=False):
    #: A row μ_j for each neighbour.
    duals: Array
    #: Σ_j (x − x_j).
    spread: Array
    #: ∇f + Σ_j μ_j, for the gradient step.
    residual: Array

    # With a metric.

    #: The rounds run with it, without those that were undone.
    age: Array
    #: The agent's own metric, and the least that its diagonal may become.
    local_metric: Array
    floor: Array
    #: For each neighbour, the edge's metric and its over-relaxed midpoint.
    metrics: Array
    midpoints: Array


class _Coupled(TypedDict, total=False):
    #: The rows λ, r and the squared row norms, as sent; and the same from each neighbour.
    sent: Array
    received: Array
    #: A row w_j for each neighbour.
    flows: Array
    #: The rounds left in which only the row norms travel.
    listening: Array
    #: The gradient step's factor on the curvature.
    factor: Array

    # Only between `propose` and `absorb`.

    #: The move, the scaled violation, and the stationarity that a waiting agent withholds.
    pending: Array
    #: The curvature of each variable.
    diagonal: Array


class _Factorization(TypedDict, total=False):
    codes: Array
    #: ‖Xy − z‖² for each column, and the gradient in the codes.
    theta: Array
    slopes: Array
    #: Present if the run began from an earlier dictionary.
    warm: Array
    #: Y⁺ − Y, only between `propose` and `absorb`.
    code_step: Array


class _Minimize(TypedDict, total=False):
    multipliers: Array
    #: M(Ax − b).
    push: Array


#: Names with a prefix. One that is not described is a field of a `Record`.
_Prefixed = TypedDict(
    "_Prefixed",
    {
        # The over-relaxed mean of an agent's prices and its neighbours'.
        "prices.centre": Array,
        "scales.compliance": Array,
        "scales.spreading": Array,
        # The point under an optimality check, which the iteration leaves behind.
        "check.x": Array,
        "check.codes": Array,
        "check.subgradient": Array,
        "check.own_prices": Array,
        # Present while the agent waits at one of Newton's points; "held" has its measures.
        "check.holding": Array,
        "check.held": Array,
        "check.remainder": Array,
        # At a restart: the imbalance of the subtree beyond each edge, and the agents' mean.
        "check.sums": Array,
        "check.mean": Array,
        # The convex term's part of the root's question, and each edge's share of the subgradient.
        "check.convex.added": Array,
        "check.convex.shares": Array,
        "check.trial.flows": Array,
        "check.trial.residual": Array,
    },
    total=False,
)


class State(_Point, _ExactStep, _Consensus, _Coupled, _Factorization, _Minimize, _Prefixed):
    """A state holds only the arrays of its own form and step."""


def without(state: State, *names: str) -> State:
    """A copy that lacks these arrays."""
    return as_state({name: array for name, array in arrays_of(state).items() if name not in names})


def without_prefix(state: State, prefix: str) -> State:
    arrays = arrays_of(state).items()
    return as_state({name: array for name, array in arrays if not name.startswith(prefix)})


def arrays_of(state: State) -> dict[str, Array]:
    """The same dict, for code that treats all names alike."""
    return cast(dict[str, Array], state)


def as_state(arrays: Mapping[str, Array]) -> State:
    return cast(State, arrays)
