"""The paper's equations, literally and with dense matrices. It imports nothing of the product."""

from itertools import pairwise

import networkx as nx
import numpy as np
from scipy.linalg import block_diag

DIM = 3
GRAPHS = {
    # Unequal degrees and an odd cycle; the path is bipartite, so its BᵀB is singular.
    "kite": nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)]),
    "path": nx.path_graph(4),
}


class Wavy:
    """½‖x − centre‖² + 2·Σ (1 + sin(x + phase)), times `scale`: nonconvex, and never negative."""

    dim = DIM

    def __init__(self, seed, scale=1.0):
        self.centre, self.phase, self.start = np.random.default_rng(seed).normal(size=(3, DIM))
        self.scale, self.lipschitz = scale, 3.0 * scale

    def value(self, x):
        waves = 2 * np.sum(1 + np.sin(x + self.phase))
        return self.scale * (np.sum((x - self.centre) ** 2) / 2 + waves)

    def gradient(self, x):
        return self.scale * (x - self.centre + 2 * np.cos(x + self.phase))

    def curvatures(self, x):
        return np.diag(self.scale * (1 - 2 * np.sin(x + self.phase)))


class WavyWithHessian(Wavy):
    hessian = Wavy.curvatures


class Paper:
    """min f(x) subject to Ax = 0, with A the signed incidence matrix and B = |A|."""

    def __init__(self, objectives, graph, *, increasing=False):
        self.objectives = objectives
        incidence = nx.incidence_matrix(graph, oriented=True).toarray()
        self.A = np.kron(incidence.T, np.eye(DIM))
        self.AtA = self.A.T @ self.A
        # (38) asks for BᵀB ≻ 0.
        self.BtB = abs(self.A).T @ abs(self.A) + increasing * np.eye(len(self.AtA))
        self.start = np.concatenate([f.start for f in objectives])
        self.L = max(f.lipschitz for f in objectives)
        self.sigma = min(value for value in np.linalg.eigvalsh(self.AtA) if value > 1e-9)
        self.norm_BtB = np.linalg.norm(self.BtB, 2)

    def _each(self, name, x):
        blocks = x.reshape(-1, DIM)
        return [getattr(f, name)(own) for f, own in zip(self.objectives, blocks, strict=True)]

    def f(self, x):
        return sum(self._each("value", x))

    def grad(self, x):
        return np.concatenate(self._each("gradient", x))

    def residual(self, z, x, mu, beta, at=None):
        """The gradient at z of the subproblem (6a), or of (29a) with f linearised `at` a point."""
        slope = self.grad(z if at is None else at)
        return slope + self.A.T @ mu + beta * self.AtA @ z + beta * self.BtB @ (z - x)

    def iterates(self, betas, *, linearised):
        """(x, μ) from round 0 on, by (6), (29), (36) or (40)."""
        x, mu = self.start, np.zeros(len(self.A))
        found = [(x, mu)]
        for beta in betas:
            z, at = x, x if linearised else None
            for _ in range(8):
                curvatures = 0.0 if linearised else block_diag(*self._each("curvatures", z))
                curvature = curvatures + beta * (self.AtA + self.BtB)
                z = z - np.linalg.solve(curvature, self.residual(z, x, mu, beta, at))
            assert np.linalg.norm(self.residual(z, x, mu, beta, at)) < 1e-12 * max(beta, 1.0)
            x, mu = z, mu + beta * self.A @ z
            found.append((x, mu))
        return found

    def extra(self, beta, rounds):
        """x after `rounds` of (41), which has no multipliers."""
        inverse_degrees = np.linalg.inv((self.AtA + self.BtB) / 2)
        mixing = inverse_degrees @ (self.BtB - self.AtA) / 2
        lazy = (np.eye(len(mixing)) + mixing) / 2
        stride = inverse_degrees / (2 * beta)
        old, x = self.start, lazy @ self.start - stride @ self.grad(self.start)
        for _ in range(rounds - 1):
            old, x = x, x - stride @ (self.grad(x) - self.grad(old)) + mixing @ x - lazy @ old
        return x

    def gap(self, x, mu):
        """(23)."""
        return np.sum((self.grad(x) + self.A.T @ mu) ** 2) + np.sum((self.A @ x) ** 2)

    def potentials(self, iterates, beta, c):
        """(17), from round 1 on."""
        found = []
        for (old, _), (x, mu) in pairwise(iterates):
            violation, move = np.sum((self.A @ x) ** 2), (x - old) @ self.BtB @ (x - old)
            lagrangian = self.f(x) + mu @ self.A @ x + beta / 2 * violation
            found.append(lagrangian + c * beta / 2 * (violation + move))
        return np.array(found)

    @property
    def least_c(self):
        """(19), for an f that is bounded below."""
        return 4 * self.norm_BtB / self.sigma

    def descent(self, beta, c):
        """The weight of ‖x⁺ − x‖² in the potential's fall; (20) is there to make it positive."""
        return (beta - self.L) / 2 - 2 * self.L**2 / (beta * self.sigma) - c * self.L
