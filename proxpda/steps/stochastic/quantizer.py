"""Rounds a vector to a few bits a number."""

import numpy as np

from proxpda.arrays import Array
from proxpda.steps.stochastic.packing import pack, packed_words, unpack

#: This many numbers share a grid, so a layer with large steps doesn't coarsen the others.
BLOCK = 64
#: A block's range travels as the top bits of its float64: the exponent, and 4 bits more.
_RANGE_BITS = 16
_DROPPED_BITS = 64 - _RANGE_BITS


class Quantizer:
    """Each block's range [−r, r] is cut into 2^bits cells, and a number becomes its cell's centre.

    r is the block's largest magnitude, rounded up by at most a sixteenth. The error in a number
    is therefore at most r/2^bits.
    """

    def __init__(self, dim: int, bits: int, dtype: type = np.float64) -> None:
        self._dim, self._bits, self._dtype = dim, bits, dtype
        #: The cells of a smaller range would underflow.
        self._range_min = float(np.finfo(dtype).tiny) * 2.0**bits
        self._blocks = -(-dim // BLOCK)
        self._half = 2.0 ** (bits - 1)
        self._range_words = packed_words(self._blocks, _RANGE_BITS)
        #: The size of what `encode` returns.
        self.words = self._range_words + packed_words(dim, bits)

    def encode(self, vector: Array) -> Array:
        cells: Array = np.zeros((self._blocks, BLOCK), self._dtype)
        cells.ravel()[: self._dim] = vector
        largest = np.abs(cells).max(axis=1).astype(np.float64)
        np.maximum(largest, self._range_min, out=largest, where=largest > 0)
        tops = (largest.view(np.uint64) >> _DROPPED_BITS) + (largest > 0)
        cells /= np.where(largest > 0, self._widths(tops), 1.0)[:, None]
        cells += self._half
        # Rounding can lift the largest number onto the upper edge.
        np.minimum(cells, 2 * self._half - 1, out=cells)
        codes = cells.ravel()[: self._dim].astype(np.uint16)
        return np.concatenate([pack(tops.astype(np.uint16), _RANGE_BITS), pack(codes, self._bits)])

    def decode(self, words: Array) -> Array:
        """A new array. Sender and receivers all use this, and so agree to the bit."""
        tops = unpack(words[: self._range_words], self._blocks, _RANGE_BITS)
        cells: Array = np.zeros((self._blocks, BLOCK), self._dtype)
        vector = cells.ravel()[: self._dim]
        codes = unpack(words[self._range_words :], self._dim, self._bits)
        np.subtract(codes, self._half - 0.5, out=vector, dtype=self._dtype)
        cells *= self._widths(tops)[:, None]
        return vector

    def _widths(self, tops: np.ndarray) -> Array:
        ranges = (tops.astype(np.uint64) << _DROPPED_BITS).view(np.float64)
        return (ranges / self._half).astype(self._dtype, copy=False)
