"""Coupled blocks: min Σ f_i(y_i) subject to Σ A_i y_i = Σ b_i, problem (4) of the paper.

A flow w_ij = −w_ji on each edge splits the constraint into one for each agent,
r_i = A_i y_i − b_i − Σ_j w_ij = 0, which makes it problem (1) with traffic between neighbours only.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxpda.arrays import Array
from proxpda.convex.subproblem import solve_quadratic
from proxpda.errors import InputError
from proxpda.inputs import count, finite_array
from proxpda.linalg.subproblem import NEWTON_DIM_MAX, Weight
from proxpda.methods import Method
from proxpda.state import without
from proxpda.steps.base import Control, Neighbourhood, Profile, State
from proxpda.steps.exact import exact_step
from proxpda.steps.facts import Facts
from proxpda.steps.measures import Measures
from proxpda.steps.options import AutoOptions, is_auto
from proxpda.steps.scaled_coupled import ScaledCoupledRound, lagrangian_parts
from proxpda.steps.slack import with_slack
from proxpda.steps.tuned import (
    STRICTNESS,
    curvature_at,
    in_metric,
    initial_curvature,
    moved_to,
    proximal_share,
)

#: The weight of a row that no agent within earshot uses: it waits, and doesn't push.
IDLE_WEIGHT = 1e-30
#: Under `beta: auto` only the row norms travel in these first rounds. By its own norms, an agent
#: with tiny coefficients would go far off to meet its share of the target alone.
LISTENING_ROUNDS = 6

_SIGNS = {"==": 0.0, "<=": 1.0, ">=": -1.0}


class CoupledBlock:
    """One agent's f_i, A_i (`matrix`) and share b_i (`target`) of the right-hand side.

    `relation` stands between Σ A_i y_i and Σ b_i: "==", "<=" or ">=", for all rows or for each.
    """

    #: A block that was pickled without relations has equalities.
    _relations: tuple[str, ...] = ()

    def __init__(
        self,
        objective: Any,
        matrix: ArrayLike,
        target: ArrayLike,
        relation: str | Sequence[str] = "==",
    ) -> None:
        self.objective = objective
        dim = count(getattr(objective, "dim", None), "the objective's `dim`")
        self.matrix = finite_array(matrix, "`matrix` (constraints × dim)", (None, dim))
        rows = count(len(self.matrix), "the number of rows of `matrix`")
        self.target = finite_array(target, "`target` (one per constraint)", (rows,))
        self._relations = _read_relations(relation, rows)

    def with_objective(self, objective: Any) -> "CoupledBlock":
        return CoupledBlock(objective, self.matrix, self.target, self._relations or "==")

    @property
    def multiplier_signs(self) -> Array:
        """The sign of each row's multiplier; 0 where it may have either."""
        return np.array(
            [_SIGNS[relation] for relation in self._relations or ("==",) * len(self.target)]
        )


def _read_relations(given: Any, rows: int) -> tuple[str, ...]:
    listed = [given] * rows if np.ndim(np.array(given, dtype=object)) == 0 else list(given)
    if len(listed) != rows or not all(isinstance(one, str) and one in _SIGNS for one in listed):
        raise InputError(
            f'`relation` must be "==", "<=" or ">=", or a list of {rows} of them, one for each row '
            f"of `matrix`; it is {given!r:.80}"
        )
    return tuple(map(str, listed))


def coupled_profile(block: CoupledBlock) -> Profile:
    rows, dim = block.matrix.shape
    matrix = with_slack(block.objective, block.matrix, block.multiplier_signs)[1]
    squares, full = np.linalg.svd(matrix, compute_uv=False) ** 2, matrix.shape[1] >= rows
    max_curvature, beta_start = initial_curvature(block.objective, block.objective.start)
    facts = Facts(
        curvature=max_curvature,
        beta_start=beta_start,
        gram_min=float(squares[-1]) if full and squares[-1] > 1e-14 * squares[0] else 0.0,
        gram_max=float(squares[0]),
        target_norm=float(np.linalg.norm(block.target)),
        scaled_blocks=True,
        inequalities=int(np.count_nonzero(block.multiplier_signs)),
        relations=zlib.crc32(block.multiplier_signs.astype(np.int8).tobytes()),
    )
    return Profile("coupled", dim, rows, 3 * rows, block.objective.lipschitz, facts.dump())


class CoupledStep:
    """One agent's round. With v_i = λ_i + βr_i and G = 2βA_iᵀA_i + ρI:

        y⁺ = argmin_z f(z) + ⟨A_iᵀv_i, z⟩ + ½‖z − y‖²_G        (or with f linearised)
        w_ij += (v_i − v_j) / (2β(d_i + d_j))
        λ_i += βr_i⁺

    ρ is β, or L_i where that is larger and f is linearised. Agents send λ_i and r_i and not v_i,
    so that β may change between rounds and the gap belongs to one round.

    A convex term h joins the subproblem, and an inequality is an equality with a slack variable.

    `AutoOptions.metric` hands the round to `ScaledCoupledRound`. A run of format 1 under
    `beta: auto` stays here, with each row divided by its largest norm at any agent. The norms
    travel with the payload, and reach everyone within the graph's diameter.
    """

    def __init__(self, block: CoupledBlock, method: Method, place: Neighbourhood) -> None:
        self._objective, self._matrix = with_slack(
            block.objective, block.matrix, block.multiplier_signs
        )
        self._own, self._target, self._signs = block.objective, block.target, block.multiplier_signs
        self._method = method
        self._degree = len(place.neighbours)
        self._degrees = np.array(place.degrees, dtype=np.float64)[:, None]
        self._proximal = _Proximal(self._matrix)
        self._scaled = ScaledCoupledRound(
            self._objective, self._matrix, self._target, method, self._degree
        )

    def start(self) -> tuple[State, Array]:
        x = np.array(self._objective.start, dtype=np.float64)
        residual = self._matrix @ x - self._target
        sent = np.array([np.zeros_like(residual), residual, (self._matrix**2).sum(axis=1)])
        return {"x": x, "sent": sent}, sent.ravel()

    def meet(self, state: State, payloads: Sequence[Array]) -> State:
        return {
            **moved_to(self._objective, state, state["x"]),
            "received": self._stack(payloads),
            "flows": np.zeros((self._degree, len(self._target))),
            "listening": np.array([LISTENING_ROUNDS if self._degree else 0.0], np.float64),
        }

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        if AutoOptions.of(control).metric:
            return self._scaled.propose(state, control)
        beta, tuned, theirs = control.beta, is_auto(control), state["received"]
        if tuned and state["listening"][0]:
            return self._listen(state, beta)
        multipliers, residual, norms = state["sent"]
        weights, their_weights = _row_weights(norms, tuned), _row_weights(theirs[:, 2], tuned)
        price = multipliers + beta * weights * residual
        their_prices = theirs[:, 0] + beta * their_weights * theirs[:, 1]
        # Both ends of an edge do the same sums on the same numbers, so w_ij = −w_ji exactly.
        capacities = self._degree * weights + self._degrees * their_weights
        surge = (price - their_prices) / (2.0 * beta * capacities)
        flows = state["flows"] + surge

        share = proximal_share(self._method, tuned)
        if self._method.linearised and not tuned:
            share = max(share, (self._objective.lipschitz or 0.0) / beta)
        proposed = self._move_block(state, price @ self._matrix, weights, share, control)
        step = proposed["x"] - state["x"]
        residual = self._matrix @ proposed["x"] - self._target - flows.sum(axis=0)

        pushed = self._matrix @ step
        move = (
            weights @ (2.0 * pushed**2 - (pushed - surge.sum(axis=0)) ** 2)
            + share * step.dot(step)
            + np.vdot(capacities * surge, surge)
        )
        norms = _largest_norms(state)
        # A multiplier that was built with too large a weight would send the flows flying.
        kept = np.minimum(_row_weights(norms, tuned) / weights, 1.0)
        sent = np.array([kept * (multipliers + beta * weights * residual), residual, norms])
        pending = np.array([move, weights @ residual**2, 0.0])
        proposed.update({"sent": sent, "flows": flows, "pending": pending})
        return proposed, sent.ravel()

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        if AutoOptions.of(control).metric:
            return self._scaled.absorb(state, payloads, control)
        absorbed = state | {"received": self._stack(payloads)}
        move, weighted_violation, withheld = absorbed.pop("pending").tolist()
        x, gradient = state["x"], state["gradient"]
        multipliers, residual, norms = state["sent"]
        value, slope = lagrangian_parts(self._objective, self._matrix, state)
        dissent = 0.5 * ((multipliers - absorbed["received"][:, 0]) ** 2).sum(axis=0)
        imbalance, violation = float(slope.dot(slope)), float(residual.dot(residual))
        largest = float(norms.max())
        measures = Measures(
            objective=value,
            gap=imbalance + violation + float(dissent.sum()),
            violation=violation,
            stationarity=imbalance + float(norms @ dissent) + withheld,
            move=move,
            pairing=float(multipliers @ residual),
            squared_gradient=STRICTNESS * float(gradient.dot(gradient)),
            size=STRICTNESS * float(largest * x.dot(x) + self._target.dot(self._target)),
        )
        if not is_auto(control):
            return absorbed, measures
        measures = in_metric(measures, weighted_violation, largest)
        if control.last:
            probe = AutoOptions.of(control).probe
            measures = measures._replace(
                stiffness=curvature_at(self._objective, absorbed) if probe else 0.0,
                normal_residual=self._normal_residual(absorbed),
                has_normal_residual=1.0,
            )
        return absorbed, measures

    def start_at(self, point: State) -> tuple[State, Array]:
        state = self.start()[0]
        sent = state["sent"]
        # The residual is the one that `balanced` will leave, which the neighbours cannot hear of.
        sent[:2] = point.get("multipliers", sent[0]), np.zeros_like(sent[1])
        if "x" in point:
            term = self._own.convex_term
            state["x"][: self._own.dim] = term.clip(point["x"]) if term else point["x"]
        return state, sent.ravel()

    def imbalance(self, state: State) -> tuple[Array, Measures]:
        residual = self._matrix @ state["x"] - self._target
        value, slope = lagrangian_parts(self._objective, self._matrix, state)
        violation, stationarity = float(residual.dot(residual)), float(slope.dot(slope))
        size = float(state["sent"][2].max() * state["x"].dot(state["x"]))
        gap = stationarity + violation
        return residual, Measures(value, gap, violation, stationarity, size=size)

    def balanced(self, state: State, flows: Array) -> State:
        return state | {"flows": -flows}

    def solution(self, state: State) -> dict[str, Array]:
        x, multipliers, term = state["x"][: self._own.dim], state["sent"][0], self._own.convex_term
        # Only a slack row's multiplier can have the wrong sign, and only by what is left to go.
        found = {"x": x, "multipliers": np.where(self._signs * multipliers < 0.0, 0.0, multipliers)}
        return found | {"binding": term.binding(x)} if term else found

    def scores(self, state: State) -> dict[str, float]:
        return dict(self._own.scores(state["x"][: self._own.dim]))

    def agreed(self, state: State, prices: Array) -> tuple[State, Measures]:
        """A state of the scaled round once all agents hold these prices, and its measures."""
        sent = np.array([prices, *state["sent"][1:]])
        state = without(state, "inverse")
        state |= {"sent": sent, "prices.centre": prices}
        return state, self._scaled.measures(state)[0]

    def _listen(self, state: State, beta: float) -> tuple[State, Array]:
        """Pass the norms on and stand still.

        The controller takes its scales from the first rounds, so it is told of the move and the
        squared gradient that are to come.
        """
        sent = np.array([*state["sent"][:2], _largest_norms(state)])
        violation = _row_weights(sent[2], tuned=True) @ np.where(sent[2] > 0.0, sent[1] ** 2, 0.0)
        move = violation + state["gradient"].dot(state["gradient"]) / beta**2
        pending = np.array([move, violation, beta * beta * violation])
        changes: State = {"sent": sent, "pending": pending, "listening": state["listening"] - 1.0}
        return state | changes, sent.ravel()

    def _move_block(
        self, state: State, linear: Array, weights: Array, share: float, control: Control
    ) -> State:
        self._proximal.weigh_rows(weights)
        if not self._method.linearised:
            weight = self._proximal.weight(control.beta, share)
            return exact_step(self._objective, self._method, state, linear, weight, control)
        if term := self._objective.convex_term:
            weight, slope = self._proximal.weight(control.beta, share), state["gradient"] + linear
            x, subgradient = solve_quadratic(term, state["x"], slope, weight)
            return moved_to(self._objective, state, x) | {"subgradient": subgradient}
        x = state["x"] - self._proximal.solve(state["gradient"] + linear, share) / control.beta
        return moved_to(self._objective, state, x)

    def _normal_residual(self, state: State) -> float:
        """The squared gradient of the scaled violation, in y and in the flows."""
        _, residual, norms = state["sent"]
        weights = _row_weights(norms, tuned=True)
        pull = (weights * residual) @ self._matrix
        differences = (residual - state["received"][:, 1]) ** 2
        return float(pull.dot(pull) + 0.5 * (differences @ weights).sum())

    def _stack(self, payloads: Sequence[Array]) -> Array:
        return np.array(payloads, dtype=np.float64).reshape(self._degree, 3, len(self._target))


def _largest_norms(state: State) -> Array:
    return np.asarray(np.vstack([state["sent"][2], state["received"][:, 2]]).max(axis=0))


def _row_weights(norms: Array, tuned: bool) -> Array:
    if not tuned:
        return np.ones_like(norms)
    return 1.0 / np.where((norms > 0.0) & (norms < math.inf), norms, 1.0 / IDLE_WEIGHT)


class _Proximal:
    """G/β = 2·Aᵀdiag(weights)A + share·I, through an SVD that lasts while the weights do."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        self._weights = b""

    def weigh_rows(self, weights: Array) -> None:
        if weights.tobytes() != self._weights:
            scaled = np.sqrt(2.0 * weights)[:, None] * self._matrix
            _, values, self._axes = np.linalg.svd(scaled, full_matrices=False)
            self._squares, self._weights = values**2, weights.tobytes()

    def weight(self, beta: float, share: float) -> Weight:
        axes, dim = self._axes, self._matrix.shape[1]
        stretched = beta * axes.T * self._squares
        if dim <= NEWTON_DIM_MAX:
            return np.asarray(stretched @ axes + beta * share * np.eye(dim))
        return lambda vector: stretched @ (axes @ vector) + beta * share * vector

    def solve(self, vector: Array, share: float) -> Array:
        kept = self._squares / (self._squares + share)
        return np.asarray((vector - (kept * (self._axes @ vector)) @ self._axes) / share)
