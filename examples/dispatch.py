"""Economic dispatch: generators meet the total demand at the least cost.

Each knows only its own cost and its own district's demand. The sine models the valve-point
effect, and makes the cost nonconvex.
"""

import numpy as np


class Generator:
    dim = 1

    def __init__(self, agent):
        rng = np.random.default_rng([agent.seed, agent.index])
        self.linear, self.square = rng.uniform(8, 11), rng.uniform(0.008, 0.016)  # $/MWh, $/MW²h
        self.ripple, self.pitch = rng.uniform(10, 20), rng.uniform(0.04, 0.06)
        demand = rng.uniform(150, 300)  # MW
        # Σ output = Σ demand
        self.matrix, self.target, self.start = [[1.0]], [demand], [demand]

    def value(self, output):
        waves = self.ripple * np.sin(self.pitch * output)
        return (self.linear * output + self.square * output**2 + waves).sum()

    def gradient(self, output):
        waves = self.ripple * self.pitch * np.cos(self.pitch * output)
        return self.linear + 2 * self.square * output + waves
