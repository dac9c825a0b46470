"""Matrix factorisation, problem (50) and Algorithm 6 of the paper.

min Σ_i ½‖X_iY_i − Z_i‖² + γ‖X_i‖² + h(Y_i), subject to X_i = X_j on every edge.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.inputs import count, finite_array, magnitude
from proxpda.linalg.lanczos import largest_eigenvalue
from proxpda.methods import Method
from proxpda.steps.base import Control, Neighbourhood, Profile, State
from proxpda.steps.codes import CodeSet
from proxpda.steps.facts import Facts
from proxpda.steps.measures import Measures
from proxpda.steps.options import is_auto
from proxpda.steps.residual import Residual, residual_of

DEFAULT_TAU = 10.0
#: How far the codes' subproblem is solved, as a share of its first step.
EXACT_CUT, LOOSE_CUT = 1e-9, 0.3
#: β stays above this many times ‖XY − Z‖₂² over an atom's squared length.
ERROR_SHARE = 1.5
#: Random atoms are nearly orthogonal to long columns, so the full ℓ1 penalty would set every code
#: to 0, and γ then X. Under `beta: auto` it comes in over these rounds.
WARM_UP_ROUNDS = 50


class FactorShard:
    """One agent's columns Z_i (features × own rows), and the settings that all agents share.

    `columns` may be a scipy sparse matrix, which stays sparse.

    Without `gamma`, the weight of ‖X‖² is l1·rows/(mean ‖z‖²). That stops X from growing to
    evade the ℓ1 penalty once its atoms are about half as long as a column, and is 0 without one.
    """

    def __init__(
        self,
        columns: ArrayLike,
        rank: int,
        gamma: float | None = None,
        tau: float | None = None,
        l1: float = 0.0,
        nonnegative: bool = False,
        seed: int = 0,
    ) -> None:
        self.columns, entries = _checked(columns)
        self.rank = count(rank, "`rank`")
        self.tau = DEFAULT_TAU if tau is None else magnitude(tau, "`tau`", zero=False)
        self.l1 = magnitude(l1, "`l1`")
        self.nonnegative = bool(nonnegative)
        self.seed = seed
        features, rows = self.columns.shape
        self.dim = count(features, "the number of features") * self.rank
        self.energy = _square(entries)
        if not math.isfinite(self.energy):
            raise InputError("the squares of `columns` overflow; rescale the data")
        if gamma is None:
            gamma = self.l1 * rows * rows / self.energy if self.energy else 0.0
        self.gamma = magnitude(gamma, "`gamma`")

    def atom_length(self) -> float:
        """About the length that the dictionary's columns will have at a minimiser.

        Scaling X up and Y down leaves the fit as it is, so the iteration is slow to mend a
        wrong length. The ball sets a least length, and ℓ1 against γ may ask for more.
        """
        rows = self.columns.shape[1]
        if not self.energy:
            return 0.0
        column = math.sqrt(self.energy / rows)
        least = 2.0 * column / math.sqrt(self.tau)
        if not self.gamma:
            return max(least, column / 2.0)
        return max(least / 2.0, math.cbrt(self.l1 * rows * column / (self.gamma * self.rank)))


def _checked(columns: Any) -> tuple[Any, Array]:
    """A copy of the columns, and the numbers that it stores."""
    name = "`columns` (features × rows)"
    if not (hasattr(columns, "tocsc") and columns.ndim == 2):
        dense = finite_array(columns, name, (None, None))
        return dense, dense
    from scipy.sparse import csc_array

    matrix = csc_array(columns, copy=True)
    matrix.data = finite_array(matrix.data, name, (None,))
    matrix.sum_duplicates()
    return matrix, matrix.data


def factorization_profile(shard: FactorShard) -> Profile:
    length = shard.atom_length()
    # About ‖YYᵀ‖, the curvature in X.
    max_curvature = shard.energy / length**2 / math.sqrt(shard.rank) if length else 0.0
    facts = Facts(
        curvature=max_curvature + 2.0 * shard.gamma,
        gamma=shard.gamma,
        tau=shard.tau,
        l1=shard.l1,
        rank=shard.rank,
        energy=shard.energy,
    )
    return Profile("factorization", shard.dim, shard.dim, shard.dim, None, facts.dump())


class FactorizationStep:
    """One agent's round of Algorithm 6. For each column y, z, with θ = ‖Xy − z‖²:

        y⁺ = argmin_{‖u‖² ≤ τ} ½‖Xu − z‖² + h(u) + θ/2·‖u − y‖²

    Then the consensus round in X, with s = Σ_j (X − X_j), p = Σ_j Ω_j and w = β(2d + k):

        X⁺ = X − (∇_X f(X, Y⁺) + p + βs)·(Y⁺Y⁺ᵀ + (2γ + w)I)⁻¹
        Ω_j += β(X⁺ − X_j⁺)

    The gradient methods put 1/w in the inverse's place.
    """

    def __init__(self, shard: FactorShard, method: Method, place: Neighbourhood) -> None:
        self._shard = shard
        self._method = method
        self._codes = CodeSet(shard.tau, shard.l1, shard.nonnegative)
        self._degree = len(place.neighbours)
        self._weight = 2.0 * self._degree + (method.increasing or not self._degree)
        self._shape = (shard.columns.shape[0], shard.rank)

    def start(self) -> tuple[State, Array]:
        # X = 0 is a fixed point, so all agents start from the same random directions.
        x = np.random.default_rng(self._shard.seed).standard_normal(self._shape)
        if self._shard.nonnegative:
            # Some atom must lean towards the data, or every code stays at 0. With no negative
            # entry, it leans the same way at all agents if the data has none either.
            x[:, 0] = np.abs(x[:, 0])
            x[:, 0] *= math.copysign(1.0, x[:, 0] @ self._shard.columns.sum(axis=1))
        x *= self._shard.atom_length() / np.linalg.norm(x, axis=0)
        return {"x": x}, x.ravel()

    def meet(self, state: State, payloads: Sequence[Array]) -> State:
        gaps = self._gaps(state["x"], payloads)
        codes = state.get("codes", np.zeros((self._shard.rank, self._shard.columns.shape[1])))
        met: State = {
            **state,
            "codes": codes,
            "spread": gaps.sum(axis=0),
            "duals": np.zeros_like(gaps),
        }
        residual = residual_of(state["x"], codes, self._shard.columns)
        return met | {"theta": residual.squares, "slopes": residual.slopes}

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        x, shard = state["x"], self._shard
        cut = LOOSE_CUT if is_auto(control) or self._method.inexact else EXACT_CUT
        allowed = self._codes
        if is_auto(control) and control.round < WARM_UP_ROUNDS and "warm" not in state:
            allowed = replace(allowed, l1=shard.l1 * (control.round / WARM_UP_ROUNDS) ** 2)
        codes = allowed.solve(x.T @ x, state["codes"], state["slopes"], state["theta"], cut)
        curvature = codes @ codes.T + 2.0 * shard.gamma * np.eye(shard.rank)
        pull = x @ curvature - shard.columns @ codes.T
        pull += state["duals"].sum(axis=0) + control.beta * state["spread"]
        weight = control.beta * self._weight
        if self._method.linearised or not np.isfinite(curvature).all():
            step: Array = pull / -weight
        else:
            # Rounding must not make the matrix singular where β is tiny.
            weight = max(weight, 1e-14 * curvature.trace())
            step = -np.linalg.solve(curvature + weight * np.eye(shard.rank), pull.T).T
        proposed = state | {"x": x + step, "codes": codes}
        proposed.update({"step": np.ascontiguousarray(step), "code_step": codes - state["codes"]})
        return proposed, proposed["x"].ravel()

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        x, codes, shard = state["x"], state["codes"], self._shard
        residual = residual_of(x, codes, shard.columns)
        fit: State = {"theta": residual.squares, "slopes": residual.slopes}
        gaps = self._gaps(x, payloads)
        duals, spread = state["duals"] + control.beta * gaps, gaps.sum(axis=0)
        absorbed = state | fit | {"duals": duals, "spread": spread}
        step, code_step = absorbed.pop("step"), absorbed.pop("code_step")

        gradient, price = residual.times(codes.T) + 2.0 * shard.gamma * x, duals.sum(axis=0)
        imbalance, violation = _square(gradient + price), 0.5 * _square(gaps)
        code_gap = _square(codes - self._codes.prox(codes - fit["slopes"], 1.0))
        # `code_gap` mixes units. The codes' step, as a gradient in X, scales with the data instead.
        leverage = _square(codes) / shard.rank
        return absorbed, Measures(
            objective=self._value(absorbed),
            gap=control.beta * violation + imbalance + code_gap,
            violation=violation,
            stationarity=imbalance + leverage * float(np.vdot(x.T @ x @ code_step, code_step)),
            move=float(np.vdot(step, self._weight * step - spread + state["spread"])),
            pairing=float(np.vdot(x, price)),
            squared_gradient=leverage * shard.energy,
            size=_square(x),
            stiffness=self._stiffness(x, codes, residual)
            if control.last and is_auto(control)
            else 0.0,
        )

    def start_at(self, point: State) -> tuple[State, Array]:
        """The codes are private, so they are fitted anew."""
        x, columns = point["x"].reshape(self._shape), self._shard.columns
        codes, free = np.zeros((self._shard.rank, columns.shape[1])), np.zeros(columns.shape[1])
        slopes = residual_of(x, codes, columns).slopes
        codes = self._codes.solve(x.T @ x, codes, slopes, free, EXACT_CUT)
        return {"x": x, "codes": codes, "warm": np.ones(1)}, x.ravel()

    def imbalance(self, state: State) -> tuple[Array, Measures]:
        x, codes, shard = state["x"], state["codes"], self._shard
        gradient = residual_of(x, codes, shard.columns).times(codes.T) + 2.0 * shard.gamma * x
        gap = _square(gradient)
        return gradient.ravel(), Measures(self._value(state), gap, 0.0, gap, size=_square(x))

    def balanced(self, state: State, flows: Array) -> State:
        return state | {"duals": flows.reshape(self._degree, *self._shape)}

    def solution(self, state: State) -> dict[str, Array]:
        return {"x": state["x"], "codes": state["codes"]}

    def scores(self, state: State) -> dict[str, float]:
        return {
            "rows": float(len(state["theta"])),
            "squared_error": float(state["theta"].sum()),
            "nonzero_codes": float(np.count_nonzero(state["codes"])),
        }

    def _value(self, state: State) -> float:
        shard = self._shard
        sparsity = shard.l1 * float(np.abs(state["codes"]).sum())
        return 0.5 * float(state["theta"].sum()) + (shard.gamma * _square(state["x"]) + sparsity)

    def _stiffness(self, x: Array, codes: Array, residual: Residual) -> float:
        """β must outweigh the pull of this agent's own errors, which turns an atom towards them.

        The gradient step must also bear the curvature YYᵀ + 2γI.
        """
        atoms = _square(x) / self._shard.rank
        errors = _largest(lambda v: residual.times(residual.transposed_times(v)), len(x))
        pull = ERROR_SHARE * errors / atoms if self._degree and atoms else 0.0
        if not self._method.linearised:
            return pull
        max_curvature = _largest(lambda v: codes @ (v @ codes), len(codes))
        return max(pull, (max_curvature + 2.0 * self._shard.gamma) / max(self._degree, 1))

    def _gaps(self, x: Array, payloads: Sequence[Array]) -> Array:
        return x - np.array(payloads, dtype=np.float64).reshape(self._degree, *self._shape)


def _largest(times: Callable[[Array], Array], size: int) -> float:
    """The largest eigenvalue, roughly; 0 if it is not finite, which the other measures report."""
    value = largest_eigenvalue(times, size, steps=6)
    return value if math.isfinite(value) else 0.0


def _square(array: Array) -> float:
    return float(np.vdot(array, array))
