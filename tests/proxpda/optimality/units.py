"""Problems with a known answer, restated in other units and about another origin."""

from dataclasses import dataclass

import numpy as np

from proxpda.objective import Objective


@dataclass
class Units:
    """x = unit·(z + origin), where z is the problem's own variable; f is multiplied by `scale`."""

    unit: np.ndarray
    origin: np.ndarray
    scale: float

    @classmethod
    def drawn(cls, rng, dim):
        origin = rng.choice([0.0, -1.0, 1.0], dim) * 10 ** rng.uniform(0, 6, dim)
        return cls(10 ** rng.uniform(-6, 6, dim), origin, 10 ** rng.uniform(-8, 8))

    def own(self, x):
        return x / self.unit - self.origin


class Restated(Objective):
    """It starts at x = 0 if `far`, which is up to a million units from the answer."""

    def __init__(self, inner, units, *, hessian, far):
        self.inner, self.units, self.dim, self.has_hessian = inner, units, inner.dim, hessian
        self._start = np.zeros(self.dim) if far else units.unit * (inner.start + units.origin)

    @property
    def start(self):
        return self._start.copy()

    def value_and_gradient(self, x):
        value, gradient = self.inner.value_and_gradient(self.units.own(x))
        return self.units.scale * value, self.units.scale * gradient / self.units.unit

    def value(self, x):
        return self.value_and_gradient(x)[0]

    def gradient(self, x):
        return self.value_and_gradient(x)[1]

    def hessian(self, x):
        unit = self.units.unit
        return self.units.scale * self.inner.hessian(self.units.own(x)) / unit / unit[:, None]
