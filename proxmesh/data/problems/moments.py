"""Each column's empty cells, mean, and centred squares and fourth powers.

Sums are taken from one of the column's own values, so a constant column's are exactly 0.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from proxpda.arrays import Array


def dense_moments(blocks: Callable[[], Iterator[Array]], rows: int, width: int) -> Array:
    """`blocks` gives the rows in order, in arrays that may be overwritten."""
    anchor = np.full(width, np.nan)
    for block in blocks():
        first = block[np.isnan(block).argmin(axis=0), np.arange(width)]
        anchor = np.where(np.isnan(anchor), first, anchor)
        if not np.isnan(anchor).any():
            break
    anchor = np.nan_to_num(anchor)
    empty, total, squares, fourths = np.zeros((4, width))
    for block in blocks():
        block -= anchor
        if (blank := np.isnan(block)).any():
            empty += blank.sum(axis=0)
            block[blank] = 0.0
        total = _added(total, block)
    offset = total / np.maximum(rows - empty, 1)
    for block in blocks():
        block -= anchor
        block -= offset
        if empty.any():
            block[np.isnan(block)] = 0.0
        np.square(block, out=block)
        fourths += np.einsum("ij,ij->j", block, block)
        squares = _added(squares, block)
    return np.array([empty, anchor + offset, squares, fourths])


def _added(total: Array, block: Array) -> Array:
    """Row by row, so that the size of the blocks changes no bit."""
    block[0] += total
    return np.asarray(block.sum(axis=0))


def sparse_moments(numbers: Any) -> Array:
    rows, width = numbers.shape
    blank = np.isnan(numbers.data)
    columns, values = numbers.indices[~blank], numbers.data[~blank]
    empty = np.bincount(numbers.indices[blank], minlength=width)
    zeros = rows - empty - np.bincount(columns, minlength=width)
    anchor = np.zeros(width)
    anchor[columns] = values
    anchor[zeros > 0] = 0.0
    values = values - anchor[columns]
    offset = np.bincount(columns, values, width) / np.maximum(rows - empty, 1)
    squares, fourths = (
        np.bincount(columns, (values - offset[columns]) ** power, width) + zeros * offset**power
        for power in (2, 4)
    )
    return np.array([empty, anchor + offset, squares, fourths])


def kurtoses(counts: Array, squares: Array, fourths: Array) -> Array:
    """n·Σd⁴/(Σd²)², from 1 to n. Rounded to a power of two, it says little of any one row."""
    with np.errstate(all="ignore"):
        exact = np.fmin(counts * fourths / squares**2, counts)
    return np.asarray(np.exp2(np.round(np.log2(np.maximum(exact, 1.0)))))
