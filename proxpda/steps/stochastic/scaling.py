"""A diagonal metric from the sizes of the gradient's entries, much as Adam scales its steps."""

import numpy as np

from proxpda.arrays import Array
from proxpda.steps.stochastic.packing import pack, packed_words, unpack

#: In a larger model, neighbouring variables share a weight, which keeps the metric small.
WEIGHTS_MAX = 2**15
#: Weights are powers of two, from 1 upward, and take this many bits each.
_BITS = 4
_AROUND_SHARE = 0.45


class Scaling:
    """Turns an agent's squared gradients into weights, one for each group of variables."""

    def __init__(self, dim: int, dtype: type = np.float64) -> None:
        self._dim, self._dtype = dim, dtype
        self._group = -(-dim // WEIGHTS_MAX)
        self._firsts = np.arange(0, dim, self._group)
        self._sizes = np.diff(self._firsts, append=dim)
        self.groups = len(self._firsts)
        #: The size of what `encode` returns.
        self.words = packed_words(self.groups, _BITS)

    def squares(self, vector: Array) -> Array:
        """The sum of squares in each group, in double precision."""
        if self._group == 1:
            return np.square(vector, dtype=np.float64)
        split = self._firsts[-1]
        whole, rest = vector[:split].reshape(-1, self._group), vector[split:]
        return np.append(np.einsum("ij,ij->i", whole, whole), float(rest.dot(rest)))

    def expand(self, weights: Array) -> Array:
        """A weight for each variable; not to be written into."""
        weights = weights.astype(self._dtype, copy=False)
        return weights if self._group == 1 else np.repeat(weights, self._group)[: self._dim]

    def encode(self, squares: Array, around: Array | None = None) -> Array:
        """Each group's weight: 1 plus its mean square, in units of the mean of all groups.

        They are drawn towards the weights `around`, since a light edge between two heavy agents
        would hardly hold them together.
        """
        sizes = squares / self._sizes
        mean = sizes.mean()
        weights = 1.0 + sizes / mean if 0.0 < mean < np.inf else np.ones(self.groups)
        if around is not None:
            weights += _AROUND_SHARE * (around - weights)
        codes = np.clip(np.rint(np.log2(weights)), 0, 2**_BITS - 1)
        return pack(codes.astype(np.uint16), _BITS)

    def decode(self, words: Array) -> Array:
        return np.ldexp(1.0, unpack(words, self.groups, _BITS))
