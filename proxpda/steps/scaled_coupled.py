"""The round of coupled blocks that `beta: auto` runs."""

import math
from collections.abc import Sequence

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import BACKTRACKS_MAX, EPSILON, evaluate
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import Control, State
from proxpda.steps.block_scales import BlockScaler, Scales, settle
from proxpda.steps.exact import exact_step, subgradient_at
from proxpda.steps.measures import Measures
from proxpda.steps.metric import FROZEN_AGE, is_due
from proxpda.steps.options import AutoOptions
from proxpda.steps.rescaled import Rescaled
from proxpda.steps.tuned import EXACT_SHARE, STRICTNESS

#: The compliance is renewed no sooner than this, and after this share of the run so far.
SWITCH_ROUNDS, SWITCH_SHARE = 10, 0.25
#: A lone agent's C, as a multiple of c.
LONE_CAPACITY = 0.1
#: The gradient step's factor on the curvature falls by this after a step that met little of it.
RELIEF = 0.8


class ScaledCoupledRound:
    """The consensus round of `ScaledRound`, run on the prices, of which the flows are the duals.

    With the compliance n and the curvature D of `block_scales`, c = n/β and C = 2·degree·c:

        y⁺ = argmin_z f(z) + h(z) + ⟨m, Az⟩ + ½‖Az − b − Σ_j w_j‖²_{1/C} + ½‖z − y‖²_P
        λ  = m + (Ay⁺ − b − Σ_j w_j)/C,   which is sent to the neighbours
        w_j += αc·(λ − λ_j)
        m  += α·((λ + the mean λ_j)/2 − m)

    P is a small share of D, and more where f curves down. The gradient step linearises f, and has a
    multiple of D for P that it raises until it covers the curvature met.

    In the first `AutoOptions.listening` rounds, only the scales travel.
    """

    def __init__(
        self, objective: Objective, matrix: Array, target: Array, method: Method, degree: int
    ) -> None:
        self._objective, self._matrix, self._target = objective, matrix, target
        self._method, self._degree = method, degree
        self._scaler = BlockScaler(objective, matrix, target)

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        scales, listening = Scales.read(state), AutoOptions.of(control).listening
        if scales.curvature is None or (scales.compliance is not None and is_due(scales.age)):
            self._scaler.measure(state, scales)
        assert scales.curvature is not None
        if scales.spreading is None:
            scales.spreading, scales.switch = (
                self._scaler.own_scales(state, scales.curvature),
                listening,
            )
        if scales.age == scales.switch <= FROZEN_AGE:
            settle(scales)
            scales.spreading = self._scaler.own_scales(state, scales.curvature)[:1]
            scales.switch += max(listening, SWITCH_ROUNDS, int(SWITCH_SHARE * scales.age))
        scales.age += 1
        state = scales.written(state)
        if scales.compliance is None:
            return state, scales.spreading.ravel()
        proposed = self._move(state, scales, control)
        return proposed, np.concatenate([proposed["sent"][0], scales.spreading[0]])

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        compliance, spreading = state.get("scales.compliance"), state["scales.spreading"]
        rows = len(self._target)
        heard = np.array(payloads).reshape(self._degree, 3 if compliance is None else 2, rows)
        theirs = heard if compliance is None else heard[:, 1:]
        spread = np.maximum(spreading, theirs.max(axis=0, initial=0.0))
        absorbed = state | {"scales.spreading": spread}
        if compliance is None:
            # With no stationarity, the controller takes no scale from these rounds.
            return absorbed, self.measures(absorbed)[0]
        relaxation, conductance = AutoOptions.of(control).relaxation, compliance / control.beta
        prices, centre = state["sent"][0], state["prices.centre"]
        gaps = prices - heard[:, 0]
        # Both ends of an edge do the same sums on numbers of opposite sign, so w_ij = −w_ji.
        absorbed["flows"] = state["flows"] + relaxation * conductance * gaps
        lag = prices - gaps.sum(axis=0) / (2.0 * max(self._degree, 1)) - centre
        absorbed["prices.centre"] = centre + (relaxation if self._degree else 1.0) * lag

        measures, slope = self.measures(absorbed)
        diagonal, dissent = absorbed.pop("diagonal"), 0.5 * (gaps * gaps).sum(axis=0)
        violation = float(self._capacity(conductance) @ (lag * lag))
        move = float(conductance @ dissent + absorbed.pop("move")[0])
        priced = np.abs(prices) @ np.abs(self._matrix)
        return absorbed, measures._replace(
            gap=measures.gap + float(dissent.sum()),
            stationarity=float(slope @ (slope / diagonal)) + violation + move,
            squared_gradient=STRICTNESS * float(priced @ (priced / diagonal)),
            scaled_rows=1.0,
            metric_violation=violation,
            metric_move=move,
        )

    def measures(self, state: State) -> tuple[Measures, Array]:
        """Those that need no scale and no neighbour, and the Lagrangian's least subgradient."""
        x, prices = state["x"], state["sent"][0]
        value, slope = lagrangian_parts(self._objective, self._matrix, state)
        residual, terms = self._residual(state, x), np.abs(self._matrix) @ np.abs(x)
        violation = float(residual @ residual)
        return Measures(
            objective=value,
            gap=float(slope @ slope) + violation,
            violation=violation,
            stationarity=0.0,
            pairing=float(prices @ residual),
            size=STRICTNESS * float(terms @ terms + x @ x + self._target @ self._target),
        ), slope

    def _move(self, state: State, scales: Scales, control: Control) -> State:
        assert scales.compliance is not None
        assert scales.curvature is not None
        assert scales.latest is not None
        x, centre = state["x"], state.get("prices.centre", state["sent"][0])
        capacity = self._capacity(scales.compliance / control.beta)
        diagonal = self._scaler.diagonal(scales.curvature, scales.compliance, state["gradient"], x)
        rescaled, rows = (
            Rescaled(self._objective, diagonal),
            self._matrix / np.sqrt(capacity)[:, None],
        )
        linear = (centre + self._residual(state, x) / capacity) @ self._matrix
        if self._method.linearised:
            proximal = np.maximum(scales.curvature, max(EXACT_SHARE, scales.concavity) * diagonal)
            moved, proximal = self._gradient_step(state, rescaled, linear, proximal, rows)
        else:
            latest = self._scaler.diagonal(scales.latest, scales.compliance, state["gradient"], x)
            guard = AutoOptions.of(control).guard * scales.concavity
            proximal = EXACT_SHARE * latest + guard * diagonal
            scale, weight = rescaled.scale, rescaled.weight_with_rows(proximal, rows)
            moved = _in_units(state, scale)
            if is_due(max(scales.age - 1, 1)):
                moved.pop("inverse", None)
            guess = rescaled.weight(scales.latest)
            moved = exact_step(
                rescaled, self._method, moved, linear / scale, weight, control, guess
            )
            moved = _in_units(moved, 1.0 / scale)
        step, residual = moved["x"] - x, self._residual(state, moved["x"])
        return {
            **moved,
            "sent": np.array([centre + residual / capacity, residual, state["sent"][2]]),
            "prices.centre": centre,
            "diagonal": diagonal,
            "move": np.array([step @ (proximal * step)]),
        }

    def _gradient_step(
        self, state: State, rescaled: Rescaled, linear: Array, proximal: Array, rows: Array
    ) -> tuple[State, Array]:
        """The state after the step, and its P."""
        x, gradient = state["x"], state["gradient"]
        factor = float(state["factor"][0]) if "factor" in state else 1.0
        for _ in range(BACKTRACKS_MAX):
            weight = rescaled.weight_with_rows(factor * proximal, rows)
            y, subgradient = rescaled.linearised_step(x, gradient + linear, weight)
            (value, there), step = evaluate(self._objective, y), y - x
            rounding = 8.0 * EPSILON * float(np.abs(gradient) @ np.abs(step))
            allowed = factor * float(step @ (proximal * step))
            met = abs(float(step @ (there - gradient))) - rounding
            met = met if math.isfinite(value) else math.inf
            if met <= 1.1 * allowed:
                break
            factor *= min(1.2 * met / allowed, 10.0) if met < math.inf and allowed else 10.0
        kept = max(RELIEF * factor, 1.0) if met <= 0.3 * allowed else factor
        moved: State = {**state, "x": y, "value": np.array([value]), "gradient": there}
        return moved | {"factor": np.array([kept]), "subgradient": subgradient}, factor * proximal

    def _capacity(self, conductance: Array) -> Array:
        return (2.0 * self._degree or LONE_CAPACITY) * conductance

    def _residual(self, state: State, x: Array) -> Array:
        return np.asarray(self._matrix @ x - self._target - state["flows"].sum(axis=0))


def lagrangian_parts(objective: Objective, matrix: Array, state: State) -> tuple[float, Array]:
    """f + h, and ∇f + Aᵀλ with the subgradient of h that best cancels it."""
    value, slope = float(state["value"][0]), state["gradient"] + state["sent"][0] @ matrix
    if term := objective.convex_term:
        return value + term.value(state["x"]), slope + subgradient_at(term, state, slope)
    return value, slope


def _in_units(state: State, scale: Array) -> State:
    """The state in the variables x·scale."""
    scaled: State = {**state, "x": state["x"] * scale, "gradient": state["gradient"] / scale}
    if "subgradient" in state:
        scaled["subgradient"] = state["subgradient"] / scale
    return scaled
