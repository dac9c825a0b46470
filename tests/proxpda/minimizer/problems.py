"""Seeded nonconvex problems, and checks of an answer that use nothing of the product."""

import numpy as np
from scipy import optimize, sparse

METHODS = ["prox-pda", "prox-gpda", "in-prox-pda", "prox-pda-ip", "prox-gpda-ip"]


class Rippled:
    """½‖x − centre‖² + 2·Σ (1 + sin(x + phase)): never negative, with curvature in [−1, 3]."""

    lipschitz = 3.0

    def __init__(self, dim, seed):
        self.dim = dim
        self.centre, self.phase, self.start = np.random.default_rng(seed).normal(size=(3, dim))

    def value(self, x):
        return np.sum((x - self.centre) ** 2 / 2 + 2 * (1 + np.sin(x + self.phase)))

    def gradient(self, x):
        return x - self.centre + 2 * np.cos(x + self.phase)

    def curvatures(self, x):
        return np.diag(1 - 2 * np.sin(x + self.phase))


def constraint(rows, dim, seed, rank=None):
    """A random A of this rank, and a b that it can reach."""
    rng = np.random.default_rng([seed, 1])
    matrix = rng.normal(size=(rank or rows, dim))
    if rank:
        matrix = rng.normal(size=(rows, rank)) @ matrix
    return matrix, matrix @ rng.normal(size=dim)


def kkt_residual(gradient, matrix, target, x):
    """The larger of ‖Ax − b‖ and min_μ ‖∇f + Aᵀμ‖."""
    matrix = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
    multipliers = np.linalg.lstsq(matrix.T, -gradient(x), rcond=1e-10)[0]
    slope = gradient(x) + matrix.T @ multipliers
    return max(np.linalg.norm(slope), np.linalg.norm(matrix @ x - target))


def slsqp_gain(value, gradient, matrix, target, x):
    """How much lower SLSQP gets from near x. A saddle would hold it at x itself."""
    # SLSQP needs independent rows.
    axes, sizes, rows = np.linalg.svd(matrix, full_matrices=False)
    kept = sizes > 1e-10 * sizes[0]
    levels = (axes.T @ target)[kept] / sizes[kept]
    found = optimize.minimize(
        value,
        x + 1e-3 * np.random.default_rng(0).normal(size=len(x)),
        jac=gradient,
        method="SLSQP",
        constraints=optimize.LinearConstraint(rows[kept], levels, levels),
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert found.success, found.message
    return value(x) - found.fun
