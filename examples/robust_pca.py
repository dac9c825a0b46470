"""Robust PCA in one process: split M into a low-rank L and a sparse S.

    min  Σ_k log(1 + σ_k(L)²/ε²) + λ·Σ_ij log(1 + S_ij²/δ²)    subject to  L + S = M

The two smooth, nonconvex penalties stand in for the rank and the number of nonzeros.
"""

import numpy as np
from scipy import sparse

from proxpda import minimize

SIZE, RANK = 24, 2
EPSILON, DELTA, LAMBDA = 1.0, 0.3, 0.1


def penalties(x):
    low, spikes = x.reshape(2, SIZE, SIZE)
    gram = np.eye(SIZE) + low.T @ low / EPSILON**2
    value = np.linalg.slogdet(gram)[1] + LAMBDA * np.log1p((spikes / DELTA) ** 2).sum()
    slopes = (
        2 * low @ np.linalg.inv(gram) / EPSILON**2,
        2 * LAMBDA * spikes / (DELTA**2 + spikes**2),
    )
    return value, np.ravel(slopes)


def main():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(SIZE, RANK)) @ rng.normal(size=(RANK, SIZE))
    corrupted = truth + (rng.random(truth.shape) < 0.05) * rng.choice([-5, 5], truth.shape)

    identity = sparse.eye_array(SIZE * SIZE)
    result = minimize(
        penalties,
        np.zeros(2 * SIZE * SIZE),
        jac=True,
        A=sparse.hstack([identity, identity]),
        b=corrupted.ravel(),
    )
    low = result.x.reshape(2, SIZE, SIZE)[0]
    before, after = (np.linalg.norm(m - truth) / np.linalg.norm(truth) for m in (corrupted, low))
    print(f"{result.message}\nRelative error: {before:.3f} as observed, {after:.3f} as recovered.")
    return result, after


if __name__ == "__main__":
    main()
