"""What the steps with a general constraint Ax = b have in common.

Under `beta: auto` they scale the constraint to unit norm, so that β has the units of curvature.
"""

import math

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import evaluate, norm
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import State
from proxpda.steps.curvature import SPAN, largest_curvature
from proxpda.steps.measures import Measures

#: The exact step needs its proximal term only to keep the subproblem strongly convex.
EXACT_SHARE = 0.01
#: A factor on `Measures.squared_gradient` and `size`. It asks a constraint to hold to two more
#: digits than those to which a model's coefficients agree.
STRICTNESS = 1e-4


def moved_to(objective: Objective, state: State, x: Array) -> State:
    """`state` with a new "x", and its "value" and "gradient"."""
    value, gradient = evaluate(objective, x)
    return {**state, "x": x, "value": np.array([value]), "gradient": gradient}


def proximal_share(method: Method, tuned: bool) -> float:
    """The multiple of I in BᵀB."""
    return EXACT_SHARE if tuned and not method.linearised else 1.0


def initial_curvature(objective: Objective, x: Array) -> tuple[float, float]:
    """The curvature at x, and a first β, which falls back on the slope where f is flat."""
    with np.errstate(all="ignore"):
        gradient, length = evaluate(objective, x)[1], max(norm(x), 1.0)
        max_curvature = largest_curvature(objective, x, gradient, length)[0]
        # At a flat spot, such as that of x⁴, the curvature grows with the span it is taken over.
        if largest_curvature(objective, x, gradient, 10.0 * length)[0] > 5.0 * max_curvature:
            max_curvature = largest_curvature(objective, x, gradient, length / SPAN)[0]
        beta = max(1.2 * max_curvature, objective.lipschitz or 0.0) or norm(gradient) / length
    return max_curvature, beta if math.isfinite(beta) else 0.0


def curvature_at(objective: Objective, state: State) -> float:
    """‖∇²f‖ at the state's x, from below. Its direction goes into `state` for the next call."""
    x = state["x"]
    max_curvature, state["sharpest"] = largest_curvature(
        objective, x, state["gradient"], norm(x), state.get("sharpest")
    )
    return max_curvature


def in_metric(measures: Measures, violation: float, unit: float) -> Measures:
    """Restate measures whose `move` and the given `violation` are those of the scaled constraint.

    `unit` turns scaled squares into the constraint's own. The stop reads violation + move, so
    the scaled violation joins `move`: a row of small numbers must hold as well as any other.
    """
    return measures._replace(
        move=unit * (measures.move + violation),
        scaled_rows=1.0,
        metric_move=max(measures.move, 0.0),
        metric_violation=max(violation, 0.0),
    )
