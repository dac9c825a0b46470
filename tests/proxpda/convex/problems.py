"""Seeded problems with convex terms and inequalities, and their answers from scipy."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq

from proxpda import CoupledBlock
from proxpda.objectives import Composite, adopt


def quadratic(hessian, centre, start=None, *, exact=True):
    """½‖x − centre‖²_hessian, as a user would write it."""
    return SimpleNamespace(
        dim=len(centre),
        start=start,
        value=lambda x: 0.5 * (x - centre) @ hessian @ (x - centre),
        gradient=lambda x: hessian @ (x - centre),
        hessian=(lambda _: hessian) if exact else None,
    )


def linear(costs):
    return SimpleNamespace(dim=len(costs), value=lambda x: costs @ x, gradient=lambda _: costs)


def generators(rows, demand, relation="=="):
    """A block for rows of (least output, most output, c₂, c₁). No rows leave an idle variable."""
    low, high, square, slope = np.array(rows if len(rows) else [[0.0] * 4], float).T
    cost = SimpleNamespace(
        dim=len(low),
        value=lambda p: square @ p**2 + slope @ p,
        gradient=lambda p: 2 * square * p + slope,
    )
    limited = Composite(cost, bounds=np.c_[low, high])
    return CoupledBlock(limited, np.ones((1, len(low))), [demand], relation)


def merit_order(rows, demand):
    """The least cost of meeting the demand, and the price, by bisection on the price."""
    low, high, square, slope = np.array(rows, float).T

    def outputs(price):
        return np.clip((price - slope) / np.maximum(2 * square, 1e-100), low, high)

    price = brentq(lambda p: outputs(p).sum() - demand, -1e5, 1e5, xtol=1e-13, maxiter=500)
    p = outputs(price)
    return square @ p**2 + slope @ p + price * (demand - p.sum()), price


def fleet(count, seed, linear_share):
    rng = np.random.default_rng(seed)
    high = 10 ** rng.uniform(1, 3, count)
    square = rng.uniform(0.5, 10, count) / high * (rng.random(count) >= linear_share)
    rows = np.c_[high * rng.choice([0, 0.3], count), high, square, rng.uniform(5, 60, count)]
    return rows, rows[:, 0].sum() + rng.uniform(0.1, 0.9) * (rows[:, 1] - rows[:, 0]).sum()


def rescaled_blocks(seed, agents, rows=2, *, spread=6, exact=True):
    """Quadratic blocks in units of 10^±spread, far from the origin, with f and the rows rescaled.

    Returns them, and a function that gives the largest error of their x in the variables' units.
    """
    rng = np.random.default_rng(seed)
    size, row_units = 10 ** rng.uniform(-spread, spread), 10 ** rng.uniform(-spread, spread, rows)
    far, blocks, parts = rng.random() < 0.5, [], []
    for _ in range(agents):
        dim = rng.integers(1, 5)
        root = rng.normal(size=(dim + 2, dim))
        hessian, centre = root.T @ root / dim + 0.1 * np.eye(dim), rng.normal(size=dim)
        matrix, target = rng.normal(size=(rows, dim)), rng.normal(size=rows)
        unit = 10 ** rng.uniform(-spread, spread, dim)
        shift = rng.choice([-1, 1], dim) * 10 ** rng.uniform(0, spread, dim)
        objective = quadratic(
            size * hessian / unit / unit[:, None],
            (centre + shift) * unit,
            None if far else shift * unit,
            exact=exact,
        )
        scaled = row_units[:, None] * matrix / unit
        blocks.append(adopt(CoupledBlock(objective, scaled, row_units * (target + matrix @ shift))))
        parts.append((np.linalg.solve(hessian, matrix.T), matrix, centre, target, unit, shift))
    prices = np.linalg.solve(
        sum(matrix @ moves for moves, matrix, *_ in parts),
        sum(matrix @ centre - target for _, matrix, centre, target, *_ in parts),
    )

    def error(xs):
        return max(
            np.abs(x / unit - shift - (centre - moves @ prices)).max()
            for x, (moves, _, centre, _, unit, shift) in zip(xs, parts, strict=True)
        )

    return blocks, error
