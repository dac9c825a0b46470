"""Seeded coupled problems, and the one problem that their blocks make together."""

import numpy as np

from tests.proxpda.minimizer.problems import Rippled


class Block(Rippled):
    hessian = Rippled.curvatures

    def __init__(self, dim, rows, seed):
        super().__init__(dim, seed)
        rng = np.random.default_rng([seed, 2])
        self.matrix, self.target = rng.normal(size=(rows, dim)), rng.normal(size=rows)


def blocks_of(dims, rows=2, seed=0):
    return [Block(dim, rows, 100 * seed + index) for index, dim in enumerate(dims)]


class Whole:
    """min Σ f_i(y_i) subject to Σ A_i y_i = Σ b_i, in the joined y."""

    def __init__(self, blocks):
        self.blocks = blocks
        self.matrix = np.hstack([block.matrix for block in blocks])
        self.target = sum(block.target for block in blocks)

    def _pairs(self, y):
        ends = np.cumsum([block.dim for block in self.blocks])
        return zip(self.blocks, np.split(y, ends[:-1]), strict=True)

    def value(self, y):
        return sum(block.value(own) for block, own in self._pairs(y))

    def gradient(self, y):
        return np.concatenate([block.gradient(own) for block, own in self._pairs(y)])
