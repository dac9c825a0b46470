"""What the steps need of a smooth function."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm

#: The rows in a minibatch, unless the user says otherwise.
BATCH_SIZE = 32


class Sample(NamedTuple):
    """Unbiased estimates from one minibatch."""

    #: None where it would cost more than the gradient does.
    value: float | None
    #: A new array.
    gradient: Array


def draw_rows(rng: np.random.Generator, total: int, batch_size: int) -> NDArray[np.int64]:
    """The positions of a minibatch's rows, all different."""
    return rng.choice(total, min(batch_size, total), replace=False)


class Objective(ABC):
    """A smooth, possibly nonconvex function of `dim` numbers.

    Every result depends on the arguments alone, so that a replay gives the same bits.
    """

    dim: int
    #: A Lipschitz constant of the gradient, where one is known.
    lipschitz: float | None = None
    #: Whether `hessian` and `hessian_diagonal` are available.
    has_hessian: bool = False
    #: The h that a `Composite` adds to this function.
    convex_term: ConvexTerm | None = None
    #: Whether `sample_minibatch` is available, and whether it heeds its `batch_size`.
    has_minibatches: bool = False
    takes_batch_size: bool = True
    #: The type of x in `sample_minibatch`, and so of its gradient. It must also take float64.
    minibatch_dtype: type[np.floating] = np.float64
    #: Of the parts of a model that are not in x, and so should be equal at all agents.
    frozen_checksum: int = 0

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

    def prefers_minibatches(self) -> bool:
        """Whether the default method is the one that uses them."""
        return False

    def sample_minibatch(
        self, x: Array, rng: np.random.Generator, batch_size: int | None = None
    ) -> Sample:
        """All randomness comes from `rng`. Without a `batch_size`, the objective uses its own."""
        raise NotImplementedError

    def sample_gradient(self, x: Array, rng: np.random.Generator) -> Array:
        """An unbiased estimate of the gradient."""
        return self.sample_minibatch(x, rng).gradient

    def scores(self, x: Array) -> dict[str, float]:
        """Sums over this agent's rows that describe the fit, such as `rows` and `correct`."""
        return {}
