"""Turn whatever a user hands in into one agent's share of a problem."""

from typing import Any

from proxpda.objective import Objective
from proxpda.objectives.composite import Composite
from proxpda.objectives.custom import as_objective, attribute
from proxpda.steps.coupled import CoupledBlock
from proxpda.steps.factorization import FactorShard


def adopt(source: Any) -> Objective | CoupledBlock | FactorShard:
    """Wrap a duck-typed objective; with `matrix` and `target` it becomes a coupled block.

    Raises:
        InputError: an attribute is missing or invalid.
    """
    if isinstance(source, FactorShard):
        return source
    if isinstance(source, CoupledBlock):
        objective = as_objective(source.objective)
        if objective is source.objective:
            return source
        return source.with_objective(objective)
    objective = as_objective(source)
    if isinstance(source, Composite) and not hasattr(source, "matrix"):
        source = source.source
    matrix, target = attribute(source, "matrix"), attribute(source, "target")
    if matrix is None or target is None:
        # One of the two names alone is just the user's own data.
        return objective
    return CoupledBlock(objective, matrix, target)
