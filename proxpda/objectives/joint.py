"""A base for objectives whose value and gradient share their work."""

from abc import abstractmethod

from proxpda.arrays import Array
from proxpda.objective import Objective


class JointObjective(Objective):
    @abstractmethod
    def value_and_gradient(self, x: Array) -> tuple[float, Array]: ...

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]
