"""What the steps with a general constraint Ax = b have in common.

Under `beta: auto` they scale the constraint to unit norm, so that β has the units of curvature.
"""

import math

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import evaluate, norm
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import Control, State
from proxpda.steps.curvature import SPAN, sharpest_bend
from proxpda.steps.measures import Measures

#: The exact step needs its proximal term only to keep the subproblem strongly convex.
EXACT_SHARE = 0.01
#: `Measures.force` and `size` are multiplied by this, which makes the scale-free stop a hundred
#: times stricter: a constraint is expected to hold to more digits than a model's weights agree.
STRICTNESS = 1e-4


def moved_to(objective: Objective, state: State, x: Array) -> State:
    """`state` with a new "x", and its "value" and "gradient"."""
    value, gradient = evaluate(objective, x)
    return state | {"x": x, "value": np.array([value]), "gradient": gradient}


def is_tuned(control: Control) -> bool:
    """Only `beta: auto` sends knobs; any other β asks for the paper's iteration."""
    return bool(control.knobs)


def proximal_share(method: Method, tuned: bool) -> float:
    """The multiple of I in BᵀB."""
    return EXACT_SHARE if tuned and not method.linearised else 1.0


def first_bend(objective: Objective, x: Array) -> tuple[float, float]:
    """The curvature at x, and a first β, which falls back on the slope where f is flat."""
    with np.errstate(all="ignore"):
        gradient, length = evaluate(objective, x)[1], max(norm(x), 1.0)
        bend = sharpest_bend(objective, x, gradient, length)[0]
        # At a flat spot, such as that of x⁴, the curvature grows with the span it is taken over.
        if sharpest_bend(objective, x, gradient, 10.0 * length)[0] > 5.0 * bend:
            bend = sharpest_bend(objective, x, gradient, length / SPAN)[0]
        beta = max(1.2 * bend, objective.lipschitz or 0.0) or norm(gradient) / length
    return bend, beta if math.isfinite(beta) else 0.0


def bend_at(objective: Objective, state: State) -> float:
    """‖∇²f‖ at the state's x, from below. Its direction goes into `state` for the next call."""
    x = state["x"]
    bend, state["sharpest"] = sharpest_bend(
        objective, x, state["gradient"], norm(x), state.get("sharpest")
    )
    return bend


def in_metric(measures: Measures, violation: float, unit: float) -> Measures:
    """Restate measures whose `move` and the given `violation` are those of the scaled constraint.

    `unit` turns scaled squares into the constraint's own. The stop reads violation + move, so
    the scaled violation joins `move`: a row of small numbers must hold as well as any other.
    """
    return measures._replace(
        move=unit * (measures.move + violation),
        # The pilot takes a zero to mean that there is no metric.
        metric_move=max(measures.move, 1e-300),
        metric_violation=max(violation, 1e-300),
    )
