"""A user's own files that happen to be called like modules that proxmesh imports."""

from tests.system.deploy.runs import SHAPES

NAMES = ("signal", "select", "secrets", "random", "protocol", "coordinator", "websockets")

#: Prints 2. Its objective lives in a module that has a namesake in the standard library.
PROGRAM = """
import sys
from proxmesh import solve
import networkx as nx, numpy as np
from this import Bowl
bowls = [Bowl(np.array([1.0])), Bowl(np.array([3.0]))]
print(solve(bowls, nx.path_graph(2), backend=sys.argv[1]).x_mean[0])
"""


def write_namesakes(folder):
    for name in NAMES:
        (folder / f"{name}.py").write_text(f"raise SystemExit('the user\\'s {name}.py was run')\n")


def write_program(folder):
    write_namesakes(folder)
    (folder / "this.py").write_text(SHAPES)
    (folder / "main.py").write_text(PROGRAM)
