"""Economic dispatch: six districts meet their total demand for power at the least cost.

Each district knows only its own generators and its own demand. The figures are made up.
"""

import numpy as np

from proxpda import CoupledBlock
from proxpda.objectives import Composite

# Least and most output in MW, then c₂ and c₁ of the cost, which is c₂·p² + c₁·p dollars an hour.
WIND = (0, 120, 0.0, 0.0)
HYDRO = (10, 90, 0.0, 6.5)
NUCLEAR = (300, 400, 0.0005, 8.0)
COAL = (60, 250, 0.011, 21.0)
GAS = (30, 220, 0.018, 26.0)
TURBINE = (0, 80, 0.05, 58.0)

# Each district's demand in MW, and its generators.
DISTRICTS = [
    (310, [NUCLEAR]),
    (140, [WIND, TURBINE]),
    (260, [COAL, GAS]),
    (90, [HYDRO, WIND]),
    (380, [GAS, GAS, TURBINE]),
    (220, [COAL]),
]


class Cost:
    def __init__(self, square, linear):
        self.dim, self.square, self.linear = len(linear), square, linear

    def value(self, output):
        return self.square @ output**2 + self.linear @ output

    def gradient(self, output):
        return 2 * self.square * output + self.linear


def district(agent):
    demand, generators = DISTRICTS[agent.index % len(DISTRICTS)]
    least, most, square, linear = np.transpose(generators)
    limited = Composite(Cost(square, linear), bounds=list(zip(least, most, strict=True)))
    # Σ output = Σ demand, over all districts.
    return CoupledBlock(limited, np.ones((1, len(generators))), [demand])
