"""The runs that several benchmarks time."""

import os
import time
from pathlib import Path
from typing import Any

import proxmesh
from protocol.security import Credentials
from proxmesh.cli.status import fetch_status

#: The folder of public tables and topologies.
PUBLIC_DATA = Path(os.environ.get("PROXMESH_DATA", ""))
_PATIENCE_SECONDS = 600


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


def wait_for_round(url: str, least: int) -> int:
    """The round that a coordinator has reached. It is asked seldom, as an answer costs it time."""
    for _ in range(_PATIENCE_SECONDS):
        if (reached := fetch_status(url, Credentials()).round) >= least:
            return reached
        time.sleep(1)
    raise TimeoutError(f"round {least} did not come")
