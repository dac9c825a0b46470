"""What the steps need of a smooth function."""

from abc import ABC, abstractmethod

import numpy as np

from proxpda.arrays import Array


class Objective(ABC):
    """A smooth, possibly nonconvex function of `dim` numbers.

    Every result depends on the arguments alone, so that a replay gives the same bits.
    """

    dim: int
    #: A Lipschitz constant of the gradient, where one is known.
    lipschitz: float | None = None
    #: Whether `hessian` and `hessian_diagonal` are available.
    has_hessian: bool = False

    @property
    def start(self) -> Array:
        """The starting point x⁰."""
        return np.zeros(self.dim)

    @abstractmethod
    def value(self, x: Array) -> float: ...

    @abstractmethod
    def gradient(self, x: Array) -> Array: ...

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Both at once; overridden where they share work."""
        return self.value(x), self.gradient(x)

    def hessian(self, x: Array) -> Array:
        """The dense dim × dim Hessian."""
        raise NotImplementedError

    def hessian_diagonal(self, x: Array) -> Array:
        """The Hessian's diagonal; overridden where it needs no dim × dim matrix."""
        return np.diagonal(self.hessian(x)).copy()

    def scores(self, x: Array) -> dict[str, float]:
        """Sums over this agent's rows that describe the fit, such as `rows` and `correct`."""
        return {}
