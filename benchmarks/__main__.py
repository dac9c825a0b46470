"""`python -m benchmarks [NAME…]` runs the named benchmarks, or all. Keep the machine idle."""

import os
import sys
from importlib import import_module

from proxmesh.runtime.threads import ONE_THREAD

NAMES = (
    "nist",
    "cutest",
    "rounds",
    "limits",
    "restarts",
    "sockets",
    "lost_frames",
    "peer",
    "footprint",
    "stopping",
    "scale",
    "large_tables",
    "training.accuracy",
    "training.size",
)


def main() -> None:
    # A package's name stands for all its benchmarks.
    chosen = [
        name
        for given in sys.argv[1:] or NAMES
        for name in [name for name in NAMES if name.startswith(f"{given}.")] or [given]
    ]
    if unknown := [name for name in chosen if name not in NAMES]:
        sys.exit(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(NAMES)}")
    os.environ.update(ONE_THREAD)
    for name in chosen:
        benchmark = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {(benchmark.__doc__ or '').splitlines()[0]}", flush=True)
        benchmark.main()


main()
