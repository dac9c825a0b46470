"""Six problems of Hock and Schittkowski (1981) whose constraints are linear equalities."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    fun: Callable
    A: list
    b: list
    start: list
    minimiser: list
    minimum: float


def _chain(x):
    return (x[1] + x[2] - 2) ** 2 + (x[3] - 1) ** 2 + (x[4] - 1) ** 2


_LINKS = [[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]]

PROBLEMS = {
    28: Problem(
        lambda x: (x[0] + x[1]) ** 2 + (x[1] + x[2]) ** 2,
        [[1, 2, 3]],
        [1],
        [-4, 1, 1],
        [0.5, -0.5, 0.5],
        0,
    ),
    48: Problem(
        lambda x: (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2 + (x[3] - x[4]) ** 2,
        [[1, 1, 1, 1, 1], [0, 0, 1, -2, -2]],
        [5, -3],
        [3, 5, -3, 2, -2],
        [1] * 5,
        0,
    ),
    49: Problem(
        lambda x: (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6,
        [[1, 1, 1, 4, 0], [0, 0, 1, 0, 5]],
        [7, 6],
        [10, 7, 2, -3, 0.8],
        [1] * 5,
        0,
    ),
    50: Problem(
        lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 2 + (x[2] - x[3]) ** 4 + (x[3] - x[4]) ** 2,
        [[1, 2, 3, 0, 0], [0, 1, 2, 3, 0], [0, 0, 1, 2, 3]],
        [6, 6, 6],
        [35, -31, 11, 5, -5],
        [1] * 5,
        0,
    ),
    51: Problem(
        lambda x: (x[0] - x[1]) ** 2 + _chain(x),
        _LINKS,
        [4, 0, 0],
        [2.5, 0.5, 2, -1, 0.5],
        [1] * 5,
        0,
    ),
    52: Problem(
        lambda x: (4 * x[0] - x[1]) ** 2 + _chain(x),
        _LINKS,
        [0, 0, 0],
        [2] * 5,
        np.array([-33, 11, 180, -158, 11]) / 349,
        1859 / 349,
    ),
}
