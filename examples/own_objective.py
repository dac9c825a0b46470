"""Your own objective in ten lines: agent i holds Σ_k log(1 + (x_k − i)²)."""

import numpy as np


class Mine:
    dim = 3

    def __init__(self, agent):
        self.centre = agent.index

    def value(self, x):
        return np.log1p((x - self.centre) ** 2).sum()

    def gradient(self, x):
        return 2 * (x - self.centre) / (1 + (x - self.centre) ** 2)
