"""Each column's empty cells, mean and centred squares.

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
    empty, total, squares = np.zeros((3, width))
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
        squares = _added(squares, np.square(block, out=block))
    return np.array([empty, anchor + offset, squares])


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
    squares = np.bincount(columns, (values - offset[columns]) ** 2, width) + zeros * offset**2
    return np.array([empty, anchor + offset, squares])
