"""The mathematics of Prox-PDA, with no I/O.

The public surface is the names below, `proxpda.objectives`, and nothing else.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from proxpda.control.plan import Schedule
    from proxpda.errors import InputError, ObjectiveError
    from proxpda.methods import Method
    from proxpda.minimizer.front import minimize
    from proxpda.objective import Objective
    from proxpda.steps.coupled import CoupledBlock
    from proxpda.steps.factorization import FactorShard

__all__ = [
    "CoupledBlock",
    "FactorShard",
    "InputError",
    "Method",
    "Objective",
    "ObjectiveError",
    "Schedule",
    "minimize",
]

# Each name is imported on first use: an agent must not pay for scipy, nor `--help` for numpy.
_HOMES = {
    "CoupledBlock": "steps.coupled",
    "FactorShard": "steps.factorization",
    "InputError": "errors",
    "Method": "methods",
    "Objective": "objective",
    "ObjectiveError": "errors",
    "Schedule": "control.plan",
    "minimize": "minimizer.front",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
