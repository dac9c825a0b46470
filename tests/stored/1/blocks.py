import numpy as np


class Block:
    def __init__(self, agent):
        self.dim = 1 + agent.index
        self.matrix, self.target = np.ones((1, self.dim)), np.ones(1)

    def value(self, x):
        return (x**2 + np.cos(x)).sum()

    def gradient(self, x):
        return 2 * x - np.sin(x)
