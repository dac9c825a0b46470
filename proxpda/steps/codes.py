"""The codes' step of Algorithm 6, (52a) and (52b), for all of an agent's columns at once."""

import math
from dataclasses import dataclass

import numpy as np

from proxpda.arrays import Array

ITERATIONS_MAX = 300

#: Keeps a division finite where a zero column meets a zero dictionary, and nothing curves.
CURVATURE_MIN = 1e-300


@dataclass(frozen=True)
class CodeSet:
    """h(y) = l1·‖y‖₁, on the ball ‖y‖² ≤ tau, and on y ≥ 0 if `nonnegative`."""

    tau: float
    l1: float
    nonnegative: bool

    def prox(self, codes: Array, length: float | Array) -> Array:
        """The proximal point of length·h for each column: shrink, then scale into the ball."""
        threshold = self.l1 * length
        if self.nonnegative:
            codes = np.maximum(codes - threshold, 0.0)
        elif self.l1:
            codes = codes - np.minimum(np.maximum(codes, -threshold), threshold)
        squares = np.einsum("kc,kc->c", codes, codes)
        return np.asarray(codes * np.sqrt(self.tau / np.maximum(squares, self.tau)))

    def solve(self, gram: Array, codes: Array, slopes: Array, theta: Array, cut: float) -> Array:
        """argmin_u ⟨slope, u − y⟩ + ½‖u − y‖²_{gram + θI} + h(u), for each column y of `codes`.

        Where h plays no part this is a linear solve. Otherwise it is accelerated proximal
        gradient descent, until its steps have fallen to the share `cut` of the first.
        """
        if not math.isfinite(gram.sum() + theta.sum()):
            return np.full_like(codes, math.nan)
        values, axes = np.linalg.eigh(gram)
        most = np.maximum(values[-1] + theta, CURVATURE_MIN)
        curvatures = np.maximum(values[:, None] + theta, 1e-12 * most)
        if not (self.l1 or self.nonnegative):
            free = codes - axes @ (axes.T @ slopes / curvatures)
            if (np.einsum("kc,kc->c", free, free) <= self.tau).all():
                return np.asarray(free)
        root, length = np.sqrt(curvatures[0] / most), 1.0 / most
        momentum, keep = (1.0 - root) / (1.0 + root), 1.0 - length * theta
        offset = length * (gram @ codes + theta * codes - slopes)
        point = ahead = codes
        enough = 1e-30 * np.vdot(codes, codes)
        for iteration in range(ITERATIONS_MAX):
            following = self.prox(keep * ahead - length * (gram @ ahead) + offset, length)
            change = following - point
            point, ahead = following, following + momentum * change
            progress = np.vdot(change, change)
            if iteration == 0:
                enough = max(enough, cut * cut * progress)
            if not progress > enough:
                break
        return point
