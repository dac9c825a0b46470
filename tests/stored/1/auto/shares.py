import numpy as np

#: One more than gets a dense metric without a Hessian.
DIM = 101


class Chain:
    """½xᵀHx − bᵀx, with H tridiagonal: its diagonal says most of it."""

    dim = DIM

    def __init__(self, agent):
        steps = np.arange(DIM)
        self.linear = np.sin(steps * (1.0 + agent.index))
        self.curvature = self.pattern(np.abs(steps - steps[:, None]))
        self.curvature += np.diag(1.0 + (steps + agent.index) % 3)

    def pattern(self, distances):
        return 0.3 * (distances == 1)

    def value(self, x):
        return x @ self.curvature @ x / 2 - self.linear @ x

    def gradient(self, x):
        return self.curvature @ x - self.linear


class Correlated(Chain):
    """Here a few directions outweigh the diagonal."""

    def pattern(self, distances):
        return 50.0 * 0.98**distances


class Quartic:
    """x⁴/4 − c·x, on which the first gradient steps blow up."""

    dim = 1

    def __init__(self, agent):
        self.slope = (100.0, 300.0, 50.0)[agent.index]

    def value(self, x):
        return (x**4 / 4 - self.slope * x).sum()

    def gradient(self, x):
        return x**3 - self.slope
