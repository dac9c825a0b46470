"""The exact and the inexact primal step, and how far each solves its subproblem."""

import numpy as np

from proxpda.arrays import Array
from proxpda.convex.subproblem import solve_composite
from proxpda.convex_term import ConvexTerm
from proxpda.linalg.subproblem import Weight, newton_inverse, norm, solve_subproblem
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import Control, State
from proxpda.steps.options import AutoOptions

#: The inexact step cuts its residual to this share, or further where its schedule demands.
INEXACT_CUT = 0.03


def exact_step(
    objective: Objective,
    method: Method,
    state: State,
    linear: Array,
    weight: Weight,
    control: Control,
    curvature: Array | None = None,
) -> State:
    """`state`, with "x", "value" and "gradient" at argmin_z f(z) + ⟨linear, z⟩ + ½‖z − x‖²_weight.

    `in-prox-pda` stops in round r at a residual below ε/r, which is square-summable; ε is the
    first nonzero residual that the agent met. The other methods go on to rounding error, unless
    `AutoOptions.cut` lets them stop at that share of the residual at z = x.

    An objective's convex term h joins the subproblem, and the state gains its "subgradient".
    `curvature` is then a guess at ∇²f or its diagonal.
    """
    term, slope = objective.convex_term, state["gradient"] + linear
    residual = norm(slope + subgradient_at(term, state, slope) if term else slope)
    tolerance = AutoOptions.of(control).cut * residual
    stepped = state.copy()
    if method.inexact and residual > 0.0:
        allowance = stepped.setdefault("allowance", np.array([residual]))[0]
        tolerance = min(INEXACT_CUT * residual, allowance / control.round)
    known = float(state["value"][0]), state["gradient"]
    if term:
        x, value, gradient, subgradient = solve_composite(
            objective,
            term,
            state["x"],
            linear,
            weight,
            known=known,
            tolerance=tolerance,
            curvature=curvature,
        )
        stepped.update({"x": x, "value": np.array([value]), "gradient": gradient})
        return stepped | {"subgradient": subgradient}
    inverse = stepped.pop("inverse", None)
    if (hessian := stepped.pop("hessian", None)) is not None:
        inverse = newton_inverse(hessian, weight)
    solved = solve_subproblem(
        objective, state["x"], linear, weight, known=known, tolerance=tolerance, inverse=inverse
    )
    stepped.update({"x": solved.x, "value": np.array([solved.value]), "gradient": solved.gradient})
    if solved.inverse is not None:
        stepped["inverse"] = solved.inverse
    return stepped


def subgradient_at(term: ConvexTerm, state: State, slope: Array) -> Array:
    """The subgradient at the state's x that best cancels `slope`, or an operator's last one."""
    if term.operator and "subgradient" in state:
        return state["subgradient"]
    return term.subgradient(state["x"], slope)
