"""A metric for many correlated variables: a diagonal, and the few directions that curve most.

An array whose first row is d and whose other rows are F stands for diag(d) + FᵀF. Directions are
found after scaling by the diagonal, so the units of x don't matter.
"""

import math
from collections.abc import Sequence

import numpy as np

from proxpda.arrays import Array
from proxpda.linalg.subproblem import Preconditioned, Weight
from proxpda.objective import Objective
from proxpda.steps.base import State
from proxpda.steps.curvature import hessian_diagonal, hessian_times
from proxpda.steps.metric import (
    DAMPING,
    DIAGONAL_FLOOR,
    LOCAL_METRIC,
    MIXING_WEIGHT,
    first_scale,
    made_positive,
    usable,
)

#: The directions in a local metric. Each costs a gradient and an iterate's bytes in every refresh.
RANK = 16
DIM_MAX = 2**15
#: From random directions it takes this many steps of subspace iteration; later refreshes take one.
COLD_STEPS = 2
#: This share of the diagonal is never given up to the directions, which are only estimates.
REMAINDER_MIN = 1e-3
#: An agent with fewer rows than `RANK` would otherwise show an endless contrast.
CONTRAST_MAX = 100.0


class LowRankMetric:
    """An edge keeps the directions of both its local metrics.

    Cutting them to `RANK` would let two machines round to different metrics, and then Σμ ≠ 0.
    """

    def refresh(self, objective: Objective, state: State, guard: float, typical: float) -> State:
        x, last = state["x"], state.get(LOCAL_METRIC)
        if not np.isfinite(x).all():
            return {LOCAL_METRIC: np.ones((1 + RANK, len(x))), "floor": np.zeros(len(x))}
        guess = None if last is None else _diagonal(last)
        curvatures = usable(hessian_diagonal(objective, x, state["gradient"], guess))
        if last is None:
            scale = first_scale(curvatures, typical)
            local_metric = _own(objective, state, curvatures, scale, guard)
            local_metric[0] += DAMPING * scale
            return {LOCAL_METRIC: local_metric, "floor": DIAGONAL_FLOOR * scale}
        metrics = state["metrics"] if len(state["metrics"]) else last[None]
        edge_mean = _sum(metrics, MIXING_WEIGHT / len(metrics))
        scale = np.maximum(np.abs(curvatures), _diagonal(edge_mean) / MIXING_WEIGHT)
        own = _own(objective, state, curvatures, scale, guard)
        own[0] += state["floor"]
        blend = _join(edge_mean, _sum(own[None], 1.0 - MIXING_WEIGHT))
        return {LOCAL_METRIC: _cut(blend, np.vstack([last[1:], own[1:]]), scale)}

    def pack(self, local_metric: Array) -> Array:
        return local_metric.ravel()

    def of_edges(self, local_metric: Array, packed: Sequence[Array]) -> Array:
        metrics = np.empty((len(packed), 1 + 2 * RANK, local_metric.shape[1]))
        for metric, numbers in zip(metrics, packed, strict=True):
            ends = sorted(
                [local_metric, numbers.reshape(local_metric.shape)], key=np.ndarray.tobytes
            )
            metric[:] = _sum(np.array(ends), 0.5)
        return metrics

    def times(self, metrics: Array, vectors: Array) -> Array:
        factors = metrics[:, 1:]
        along = vectors[:, None] @ factors.mT
        return np.asarray(metrics[:, 0] * vectors + (along @ factors)[:, 0])

    def weight(self, metrics: Array, local_metric: Array, beta: float, extra: float) -> Weight:
        whole = _sum(metrics, 2.0 * beta)
        if extra:
            whole = _join(whole, _sum(local_metric[None], extra * beta))
        diagonal, factors = whole[0], whole[1:]
        # The own local metric's directions stand in for all, and Woodbury's identity gives the
        # inverse.
        near = math.sqrt(beta * (2.0 * len(metrics) + extra)) * local_metric[1:]
        scaled = near / diagonal
        core = np.linalg.inv(np.eye(RANK) + usable(scaled @ near.T))
        return Preconditioned(
            lambda vector: diagonal * vector + (factors @ vector) @ factors,
            lambda vector: vector / diagonal - (core @ (scaled @ vector)) @ scaled,
            _diagonal(whole),
        )


def contrast(objective: Objective, x: Array, gradient: Array) -> float:
    """How many times more f curves in its sharpest direction than in the last of those kept."""
    if not (np.isfinite(x).all() and np.isfinite(gradient).all()):
        return 1.0
    scale = first_scale(usable(hessian_diagonal(objective, x, gradient, None)), 1.0)
    sizes = np.abs(_sharpest(objective, {"x": x, "gradient": gradient}, np.sqrt(scale))[0])
    return float(sizes[0] / max(sizes[-1], sizes[0] / CONTRAST_MAX)) if sizes[0] else 1.0


def _own(
    objective: Objective, state: State, curvatures: Array, scale: Array, guard: float
) -> Array:
    """A positive definite stand-in for the Hessian, whose diagonal is `curvatures`."""
    root = np.sqrt(scale)
    values, directions = _sharpest(objective, state, root)
    directions *= root
    rest = made_positive(curvatures - values @ directions**2, scale, guard)
    factors = np.sqrt(made_positive(values, scale, guard))[:, None] * directions
    return np.vstack([np.maximum(rest, REMAINDER_MIN * np.abs(curvatures)), factors])


def _sharpest(objective: Objective, state: State, root: Array) -> tuple[Array, Array]:
    """The eigenvalues of H = ∇²f/(root·rootᵀ) that are largest in size, and their directions.

    For orthonormal rows Q they are those of (HQᵀQH)^½, which never exceeds |H|.
    """
    directions, steps = np.random.default_rng(0).normal(size=(RANK, len(root))), COLD_STEPS
    if LOCAL_METRIC in state:
        # A trace of chance keeps a direction from being lost for good.
        directions, steps = state[LOCAL_METRIC][1:] / root + 1e-9 * directions, 1
    for _ in range(steps):
        basis = _orthonormal(directions)
        images = usable(
            hessian_times(objective, state["x"], state["gradient"], basis / root) / root
        )
        turn = _principal(images)
        directions = turn @ images
    sizes = np.linalg.norm(directions, axis=1)
    signs = np.sign(((turn @ basis) * directions).sum(axis=1))
    return signs * sizes, directions / np.where(sizes > 0.0, sizes, 1.0)[:, None]


def _cut(metric: Array, guesses: Array, scale: Array) -> Array:
    """Keep the `RANK` strongest directions, sought from `guesses`; the rest join the diagonal."""
    factors = metric[1:]
    narrowed = _orthonormal((guesses / scale) @ factors.T) @ factors
    kept = _principal(narrowed / np.sqrt(scale))[:RANK] @ narrowed
    dropped = (factors**2).sum(axis=0) - (kept**2).sum(axis=0)
    return np.vstack([metric[0] + np.maximum(dropped, 0.0), kept])


def _orthonormal(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(usable(rows).T)[0].T)


def _principal(rows: Array) -> Array:
    """The rotation that makes the rows orthogonal, longest first."""
    return np.asarray(np.linalg.eigh(usable(rows @ rows.T))[1].T[::-1])


def _sum(metrics: Array, share: float) -> Array:
    """share·Σ metrics."""
    factors = math.sqrt(share) * metrics[:, 1:].reshape(-1, metrics.shape[2])
    return np.vstack([share * metrics[:, 0].sum(axis=0), factors])


def _join(one: Array, other: Array) -> Array:
    """The sum of two metrics."""
    return np.vstack([one[0] + other[0], one[1:], other[1:]])


def _diagonal(metric: Array) -> Array:
    return np.asarray(metric[0] + (metric[1:] ** 2).sum(axis=0))
