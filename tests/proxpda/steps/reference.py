"""Problem (50) on one machine, in plain numpy. It imports nothing of the product."""

import numpy as np


def prox(codes, threshold, tau, nonnegative):
    """The proximal point of threshold·‖y‖₁ on the ball, for each column."""
    shrunk = np.maximum((codes if nonnegative else np.abs(codes)) - threshold, 0) * np.sign(codes)
    return shrunk / np.maximum(np.linalg.norm(shrunk, axis=0) / np.sqrt(tau), 1)


def objective(atoms, codes, columns, ridge, l1):
    """`ridge` is γ times the number of agents."""
    error = np.sum((atoms @ codes - columns) ** 2) / 2
    return error + ridge * np.sum(atoms**2) + l1 * np.abs(codes).sum()


def alternate(columns, rank, ridge, l1, tau, nonnegative, sweeps=150):
    """Alternating minimisation: FISTA in the codes, then least squares in the atoms."""
    atoms = columns[:, np.random.default_rng(0).choice(columns.shape[1], rank, replace=False)]
    codes = np.zeros((rank, columns.shape[1]))
    for _ in range(sweeps):
        gram, pull = atoms.T @ atoms, atoms.T @ columns
        length, ahead = 1 / np.linalg.norm(gram, 2), codes
        for k in range(15):
            new = prox(ahead - length * (gram @ ahead - pull), length * l1, tau, nonnegative)
            codes, ahead = new, new + k / (k + 3) * (new - codes)
        atoms = np.linalg.solve(codes @ codes.T + 2 * ridge * np.eye(rank), codes @ columns.T).T
    return atoms, codes


def svd_error(columns, rank):
    """‖Z − XY‖ for the best X and Y of this rank."""
    return np.linalg.norm(np.linalg.svd(columns, compute_uv=False)[rank:])
