"""Small runs and their data, for the tests of every kind of deployment."""

import numpy as np

from proxmesh.data.tables.samples import read_sample

#: The Abilene backbone, for where the public topologies are absent.
ABILENE = [
    *([0, 1], [0, 2], [1, 10], [2, 9], [3, 4], [3, 6], [4, 5]),
    *([4, 6], [5, 8], [6, 7], [7, 8], [7, 10], [8, 9], [9, 10]),
]
AWKWARD_IDS = ["New York", "new-york", "--help", "$HOME ${X}", 'a"b\\c: #d', "Zürich", "東京", "no"]

#: Reads a file beside it, and imports a module beside it.
FACTORY = """
from pathlib import Path
import numpy as np
from shapes import Bowl

def make(agent):
    return Bowl(np.loadtxt(Path(__file__).parent / "centres" / f"{agent.id}.txt"))
"""
SHAPES = """
class Bowl:
    lipschitz = 1.0
    def __init__(self, centre):
        self.centre, self.dim = centre, len(centre)
    def value(self, x):
        return 0.5 * float((x - self.centre) @ (x - self.centre))
    def gradient(self, x):
        return x - self.centre
"""


def write_factory(folder, centres):
    """Returns the `problem` section."""
    (folder / "model.py").write_text(FACTORY)
    (folder / "shapes.py").write_text(SHAPES)
    (folder / "centres").mkdir()
    for agent, centre in centres.items():
        np.savetxt(folder / "centres" / f"{agent}.txt", centre)
    return {"kind": "custom", "factory": "model.py:make"}


def write_cancer(path, rows=slice(None), columns=(*range(8), 30)):
    """Part of the breast cancer data, sorted by class, as CSV. The label is `target`."""
    table = read_sample("sklearn:breast_cancer")
    cells = table.cells[np.argsort(table.cells[:, -1], kind="stable")]
    header = ",".join(table.names[column] for column in columns)
    np.savetxt(path, cells[rows][:, columns], delimiter=",", header=header, comments="")
    return path


def write_uneven_shards(folder):
    """Agents a, b and c: unequal rows, a and c with one class each, b with its columns reversed."""
    write_cancer(folder / "a.csv", slice(0, 40))
    write_cancer(folder / "b.csv", slice(40, 400), (30, *reversed(range(8))))
    write_cancer(folder / "c.csv", slice(400, None))


def paced(rounds, pace):
    """Sections for a run that lasts long enough for a test to interfere, and never ends early."""
    return {
        "algorithm": {"name": "prox-gpda", "beta": "theory"},
        "clock": {"lease": 5, "pace": pace},
        "stop": {"tolerance": 0, "max_rounds": rounds},
    }


def hold(agent, at_round):
    """A fault that keeps a run in mid-course until the test kills or wakes this agent."""
    return {"kind": "pause", "target": agent, "at_round": at_round, "seconds": 3600}


def has_event(events, kind):
    return any(event["kind"] == kind for event in events)
