"""The check of a factorisation: fitting either factor anew must change next to nothing."""

import numpy as np

from proxpda.arrays import Array
from proxpda.optimality.criterion import ratio
from proxpda.optimality.sweep import Check, Sweep
from proxpda.optimality.verdict import CheckHistory, Verdict
from proxpda.steps.base import State
from proxpda.steps.codes import CodeSet
from proxpda.steps.factorization import FactorShard
from proxpda.steps.residual import residual_of

#: The fit of each feature, and of each column, may change by this share of its own error, plus
#: the second share of its size. The first grows tenfold once the run has stalled.
ERROR_SHARE, SIZE_SHARE = 1e-6, 1e-10
#: The codes' subproblem is solved until its steps are this share of the first.
CODES_CUT = 1e-2


def sizes(shard: FactorShard) -> tuple[int, int]:
    features = shard.columns.shape[0]
    return 1 + shard.dim, 1 + shard.dim + shard.rank**2 + 3 * features


class FactorizationCheck(Check):
    """The question is [the error's share, X]. An answer is [the codes' worst error | ∇_X f, the
    curvature YYᵀ + 2γI, and for each feature the squares of E, of Z and of (X_i − X)Y]. It is
    combined by its largest before the bar, and by its sum after it."""

    def __init__(self, shard: FactorShard) -> None:
        self._shard = shard
        self._codes = CodeSet(shard.tau, shard.l1, shard.nonnegative)

    def sizes(self, sweep: Sweep) -> tuple[int, int]:
        return sizes(self._shard)

    def begin(self, state: State) -> State:
        return super().begin(state) | {"check.codes": state["codes"]}

    def ask(self, state: State, sweep: Sweep) -> Array:
        share = ERROR_SHARE * (10.0 if CheckHistory.read(state).stalls > 1 else 1.0)
        return np.concatenate([[share], state["check.x"].ravel()])

    def answer(self, state: State, question: Array, sweep: Sweep) -> tuple[State, Array]:
        shard, codes = self._shard, state["check.codes"]
        x, squares = question[1:].reshape(-1, shard.rank), shard.columns * shard.columns
        residual, gram, spread = residual_of(x, codes, shard.columns), x.T @ x, codes @ codes.T
        none = np.zeros(codes.shape[1])
        change = self._codes.solve(gram, codes, residual.slopes, none, CODES_CUT) - codes
        allowed = question[0] * np.sqrt(residual.squares) + SIZE_SHARE * np.sqrt(
            squares.sum(axis=0)
        )
        # A column of zeros has no size of its own.
        allowed += SIZE_SHARE**2 * shard.energy**0.5
        error = ratio(np.sqrt(_squares(change.T, gram)), allowed).max(initial=0.0)
        answer = [
            np.array([error]),
            (residual.times(codes.T) + 2.0 * shard.gamma * x).ravel(),
            (spread + 2.0 * shard.gamma * np.eye(shard.rank)).ravel(),
            residual.feature_squares(),
            squares.sum(axis=1),
            _squares(state["check.x"] - x, spread),
        ]
        return state, np.concatenate(answer)

    def combine(self, own: Array, child: Array) -> Array:
        return np.concatenate([np.maximum(own[:1], child[:1]), own[1:] + child[1:]])

    def conclude(self, state: State, question: Array, total: Array, sweep: Sweep) -> State:
        if not np.isfinite(total).all():
            return Verdict(checked=True, error=1e100, worst=-1).written(state)
        rank, dim = self._shard.rank, self._shard.dim
        error, gradient, curvature, rest = np.split(total, [1, 1 + dim, 1 + dim + rank * rank])
        errors, energies, apart = rest.reshape(3, -1)
        inverse = np.linalg.pinv(curvature.reshape(rank, rank), rcond=1e-13, hermitian=True)
        changes = _squares(gradient.reshape(-1, rank), np.asarray(inverse, np.float64))
        allowed = question[0] * np.sqrt(errors) + SIZE_SHARE * np.sqrt(energies)
        # Nor has a feature of zeros.
        allowed = np.where(energies > 0.0, allowed, SIZE_SHARE * np.sqrt(energies.max()))
        worst = max(error[0], ratio(np.sqrt(changes + apart), allowed).max())
        progress = CheckHistory.read(state)
        progress.note(worst**2)
        return Verdict(checked=True, error=worst, worst=-1).written(progress.written(state))


def _squares(rows: Array, metric: Array) -> Array:
    """rowᵀ·metric·row for each row."""
    return np.asarray(np.abs(np.einsum("rk,rk->r", rows @ metric, rows)))
