"""The built-in objectives, and the wrapper for a user's own."""

from proxpda.objectives.adoption import adopt
from proxpda.objectives.check import check_gradient
from proxpda.objectives.composite import Composite
from proxpda.objectives.design import Design
from proxpda.objectives.linear import LeastSquares, Logistic, Multinomial, Poisson, Robust
from proxpda.objectives.localization import Localization
from proxpda.objectives.penalty import Penalty
from proxpda.objectives.pytorch import TorchObjective
from proxpda.objectives.quadratic import Quadratic, QuadraticForm
from proxpda.objectives.smooth import Smooth, Sum

__all__ = [
    "Composite",
    "Design",
    "LeastSquares",
    "Localization",
    "Logistic",
    "Multinomial",
    "Penalty",
    "Poisson",
    "Quadratic",
    "QuadraticForm",
    "Robust",
    "Smooth",
    "Sum",
    "TorchObjective",
    "adopt",
    "check_gradient",
]
