"""Seeded quadratics with a known answer, restated in other units and from other origins."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from proxpda import minimize

KINDS = ["free", "equalities", "bounds", "inequalities", "l1"]


class Restated:
    """½(u − answer)ᵀH(u − answer) + slope·(u − answer), in x = unit·(u + origin), times `factor`.

    The slope is what multipliers of the right signs balance, so `answer` is the minimiser.
    """

    def __init__(self, kind, seed, dim=5, spread=6.0):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        self.unit, self.factor = 10 ** rng.uniform(-spread, spread, dim), 10 ** rng.uniform(-9, 9)
        self.origin = rng.choice([0.0, 1.0, -1.0], dim) * 10 ** rng.uniform(0, spread, dim)
        axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
        self.curvature = axes * np.logspace(0, 2, dim) @ axes.T
        self.answer, start = rng.normal(size=(2, dim))
        self.slope, self.level, self.options = np.zeros(dim), rng.choice([0.0, 1.0]), {}
        self.lower, self.upper = np.full(dim, -np.inf), np.full(dim, np.inf)
        if kind in ("bounds", "inequalities"):
            self._add_bounds(rng)
        if kind in ("equalities", "inequalities"):
            self._add_rows(rng, kind == "inequalities")
        if kind == "l1":
            self._add_norm(rng)
        # Half of the runs start at zero, however far away that is.
        self.start = self.to_x(start) * (seed % 2)

    def to_x(self, u):
        return self.unit * (u + self.origin)

    def offset(self, x):
        assert (self.lower <= x).all(), "called below a bound"
        assert (x <= self.upper).all(), "called above a bound"
        return x / self.unit - self.origin - self.answer

    def value(self, x):
        offset = self.offset(x)
        return self.factor * (offset @ (self.curvature @ offset / 2 + self.slope) + self.level)

    def gradient(self, x):
        return self.factor * (self.curvature @ self.offset(x) + self.slope) / self.unit

    def solve(self, *, jac=True, maxiter=300, **options):
        """The result, and its largest error in the original units."""
        options |= self.options | {"options": {"maxiter": maxiter}}
        result = minimize(self.value, self.start, jac=self.gradient if jac else None, **options)
        return result, np.abs(self.offset(result.x)).max()

    def _add_bounds(self, rng):
        place = np.arange(len(self.answer)) % 5
        self.lower = self.to_x(self.answer - np.choose(place, [0, 1, np.inf, 0.1, np.inf]))
        self.upper = self.to_x(self.answer + np.choose(place, [2, 0, np.inf, np.inf, 3]))
        self.slope += np.choose(place, [1, -1, 0, 0, 0]) * rng.uniform(0.1, 5, len(place))
        self.options["bounds"] = Bounds(self.lower, self.upper)

    def _add_rows(self, rng, inequalities):
        below, above, signs = np.zeros(2), np.zeros(2), rng.choice([-1, 1], 2)
        if inequalities:
            below, above, signs = [0, 1, 0.5, np.inf], [0, 0, np.inf, 0.2], [-1, 1, 0, 0]
        rows = rng.normal(size=(len(signs), len(self.answer)))
        self.slope -= signs * rng.uniform(0.1, 5, len(signs)) @ rows
        values, sizes = rows @ (self.answer + self.origin), 10 ** rng.uniform(-3, 3, len(signs))
        self.options["constraints"] = LinearConstraint(
            sizes[:, None] * rows / self.unit, sizes * (values - below), sizes * (values + above)
        )

    def _add_norm(self, rng):
        zeros, weights = np.arange(len(self.answer)) % 2 == 0, rng.uniform(1, 3, len(self.answer))
        self.origin[zeros] = self.answer[zeros] = 0.0
        signs = np.where(zeros, rng.uniform(-0.9, 0.9, len(zeros)), np.sign(self.to_x(self.answer)))
        self.slope -= weights * signs
        self.options["l1"] = self.factor * weights / self.unit
