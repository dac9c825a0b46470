"""`python -m tests.stored.record` writes the stored runs of the current format again.

Use it only until that format is released. From then on its folders must stay as they are.
"""

import shutil
from contextlib import chdir
from pathlib import Path

import proxmesh
from coordinator.journal import FORMAT_VERSION

if __name__ == "__main__":
    # Relative paths, since a run's warnings may quote them.
    with chdir(Path(__file__).parent / str(FORMAT_VERSION)):
        for run_file in sorted(Path().glob("*.yaml")):
            out = run_file.with_suffix("")
            shutil.rmtree(out, ignore_errors=True)
            proxmesh.run(run_file, backend="sim", out=out)
            for unneeded in "report.html", "state/lock":
                (out / unneeded).unlink()
