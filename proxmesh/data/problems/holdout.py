"""Which of an agent's rows are kept back from training."""

import zlib

import numpy as np
from numpy.typing import NDArray

from proxmesh.data.problems.selection import roles_of
from proxmesh.data.tables import Table
from proxmesh.runfile.problem import Supervised, TableProblem
from proxpda.agent import Agent


def held_out(table: Table, problem: TableProblem, agent: Agent) -> NDArray[np.bool_]:
    """The rows with the smallest random numbers, which depend on the seed and the agent's id.

    One row always stays, and so does one of each class: the model must know every class.
    """
    held = np.zeros(table.rows, bool)
    if not isinstance(problem, Supervised) or not problem.holdout:
        return held
    draws = np.random.default_rng([agent.seed, zlib.crc32(agent.id.encode())]).random(table.rows)
    order, label = np.argsort(draws, kind="stable"), roles_of(table, problem).label
    assert label is not None
    classes = table.column(label)[order] if problem.classifies else np.zeros(table.rows)
    last_of_each = table.rows - 1 - np.unique(classes[::-1], return_index=True)[1]
    held[np.delete(order, last_of_each)[: round(problem.holdout * table.rows)]] = True
    return held
