"""Small whole numbers, packed into the float64 words that a frame carries."""

import numpy as np
from numpy.typing import NDArray

from proxpda.arrays import Array

Codes = NDArray[np.uint16]


def packed_words(count: int, bits: int) -> int:
    """The size of what `pack` returns."""
    return -(-bits * _plane_bytes(count) // 8)


def pack(codes: Codes, bits: int) -> Array:
    """The lowest bit of every code, then the next, and so on. The words are not numbers."""
    raw = np.zeros(8 * packed_words(codes.size, bits), np.uint8)
    for bit, plane in enumerate(_planes(raw, codes.size, bits)):
        plane[:] = np.packbits(codes & (1 << bit) != 0)
    return raw.view(np.float64)


def unpack(words: Array, count: int, bits: int) -> Codes:
    codes = np.zeros(count, np.uint16)
    for plane in _planes(words.view(np.uint8), count, bits)[::-1]:
        codes += codes
        codes += np.unpackbits(plane, count=count)
    return codes


def _plane_bytes(count: int) -> int:
    return -(-count // 8)


def _planes(raw: NDArray[np.uint8], count: int, bits: int) -> NDArray[np.uint8]:
    return raw[: bits * _plane_bytes(count)].reshape(bits, -1)
