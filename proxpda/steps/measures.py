"""The scalars from which the controller chooses β and decides to stop, for every problem form.

`Step.absorb` returns one `Measures` a round. All are taken after the dual step, and each is this
agent's share of a sum over agents unless it says otherwise. A form builds `Measures` by keyword
and leaves out what it doesn't have.
"""

from typing import NamedTuple


class Measures(NamedTuple):
    #: f_i(x_i⁺).
    objective: float
    #: The form's gap Q.
    gap: float
    #: ‖Ax⁺ − b‖².
    violation: float
    #: ‖∇f(x⁺) + Aᵀμ⁺‖², and whatever else of Q has the units of a squared gradient.
    stationarity: float

    #: ‖x⁺ − x‖²_{BᵀB}, in the units of `violation`; `beta: auto` keeps the two in balance.
    move: float = 0.0
    #: ⟨μ⁺, Ax⁺ − b⟩, which turns the objective into the Lagrangian.
    pairing: float = 0.0

    # The next three are read only in a lease's last round.

    #: ‖∇f(x⁺)‖², the size of the terms that cancel in `stationarity`.
    squared_gradient: float = 0.0
    #: The size of the terms that cancel in `violation`: ‖x_i‖², or ‖A_i y_i‖² + ‖b_i‖².
    size: float = 0.0
    #: The least β at which this agent's step would be stable, by the curvature that it just met;
    #: 0 if unknown. The controller takes the largest over agents.
    stiffness: float = 0.0

    # A step that works in a metric of its own also gives these, in every round.

    #: 1 where the metric scales the rows of a general constraint. A zero below is then a true
    #: zero; otherwise it means that there is no metric.
    scaled_rows: float = 0.0
    #: `violation` and `move` in that metric.
    metric_violation: float = 0.0
    metric_move: float = 0.0
    #: ‖Aᵀ(Ax⁺ − b)‖² in that metric, where Ax = b may have no solution; in a lease's last round.
    normal_residual: float = 0.0
    #: 1 where the step has measured that.
    has_normal_residual: float = 0.0

    # The rest tell of a check (proxpda.optimality), in a lease's last round.

    #: 1 where the agent waits at a point that Newton's steps have found.
    held: float = 0.0
    #: The fields of the `Verdict`, from the root of the tree alone.
    checked: float = 0.0
    error: float = 0.0
    worst: float = 0.0
    flat: float = 0.0
    concave: float = 0.0
    undetermined: float = 0.0
    flattening: float = 0.0
    ran_off: float = 0.0
    finished: float = 0.0
    infeasible: float = 0.0


MEASURE_COUNT = len(Measures._fields)
