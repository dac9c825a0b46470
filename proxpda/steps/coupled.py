"""Coupled blocks: min Σ f_i(y_i) subject to Σ A_i y_i = Σ b_i."""

from typing import Any

from numpy.typing import ArrayLike

from proxpda.inputs import count, finite_array


class CoupledBlock:
    """One agent's f_i, A_i (`matrix`) and share b_i (`target`) of the right-hand side."""

    def __init__(self, objective: Any, matrix: ArrayLike, target: ArrayLike) -> None:
        self.objective = objective
        dim = count(getattr(objective, "dim", None), "the objective's `dim`")
        self.matrix = finite_array(matrix, "`matrix` (constraints × dim)", (None, dim))
        self.target = finite_array(target, "`target` (one per constraint)", (len(self.matrix),))
