"""Decentralised nonconvex optimisation by Prox-PDA over websockets.

The names in `__all__` are the public Python interface. Every submodule is internal.
"""

from typing import TYPE_CHECKING, Any

from proxmesh.runtime.import_path import import_own

if TYPE_CHECKING:
    from proxmesh.api import run, run_async, solve, solve_async
    from proxmesh.results.model import Model
    from proxmesh.results.result import Result
    from proxmesh.runtime.observer import Progress
    from proxpda.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError", "Model", "Progress", "Result", "run", "run_async", "solve", "solve_async"]

_HOMES = {
    "Progress": "proxmesh.runtime.observer",
    "InputError": "proxpda.errors",
    "Model": "proxmesh.results.model",
    "Result": "proxmesh.results.result",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line can limit BLAS threads before numpy starts.
    if name not in __all__:
        raise AttributeError(f"module 'proxmesh' has no attribute {name!r}")
    return getattr(import_own(_HOMES.get(name, "proxmesh.api")), name)
