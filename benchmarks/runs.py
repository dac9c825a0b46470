"""The runs that several benchmarks time."""

from typing import Any

import proxmesh


def quadratic(topology: Any, dim: int, rounds: int, **more: Any) -> dict[str, Any]:
    """A run of exactly `rounds` rounds of prox-gpda, with default β, reports and checkpoints."""
    return {
        "topology": topology,
        "problem": {"kind": "quadratic", "dim": dim},
        "algorithm": {"name": "prox-gpda"},
        "stop": {"tolerance": 0, "max_rounds": rounds},
    } | more


def seconds_per_round(run: dict[str, Any], backend: str = "processes") -> float:
    result = proxmesh.run(run, backend=backend)
    if not result.success:
        raise RuntimeError(result.message)
    return result.seconds / result.rounds
