"""Reads the constraints of `minimize`, in each of the ways that scipy takes them."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.inputs import finite_array, real_array
from proxpda.minimizer.matrices import as_matrix

#: A matrix, and the least and the largest value of each row.
Rows = tuple[Any, Array, Array]


def read_rows(matrix: Any, target: Any, constraints: Any, dim: int) -> Rows:
    """The rows of Ax = b, and then those of `constraints`. One sparse part makes all sparse."""
    if matrix is None and target is not None:
        raise InputError("b is given without A; pass both, for the constraint Ax = b")
    parts = [_equalities(np.empty((0, dim)) if matrix is None else matrix, target, dim)]
    if isinstance(constraints, list | tuple):
        parts += [_linear(part, f"constraints[{i}]", dim) for i, part in enumerate(constraints)]
    elif constraints is not None:
        parts.append(_linear(constraints, "constraints", dim))
    matrices, lows, highs = zip(*parts, strict=True)
    if any(map(sparse.issparse, matrices)):
        stacked = sparse.csr_array(sparse.vstack([sparse.csr_array(one) for one in matrices]))
    else:
        stacked = np.vstack(matrices)
    return stacked, np.concatenate(lows), np.concatenate(highs)


def _equalities(given: Any, target: Any, dim: int) -> Rows:
    matrix = as_matrix(given, "A", dim)
    if target is None or np.ndim(target) == 0:
        target = np.full(matrix.shape[0], 0.0 if target is None else target)
    target = finite_array(target, "b (one entry for each row of A)", (matrix.shape[0],))
    return matrix, target, target


def _linear(part: Any, name: str, dim: int) -> Rows:
    if isinstance(part, NonlinearConstraint | dict):
        kind = "a dict of functions" if isinstance(part, dict) else "a NonlinearConstraint"
        raise InputError(
            f"{name} is {kind}, but Prox-PDA handles no nonlinear constraints. If it is linear, "
            "write it as LinearConstraint(A, lb, ub); if not, use scipy's SLSQP or trust-constr"
        )
    if not isinstance(part, LinearConstraint):
        raise InputError(
            f"{name} must be a scipy.optimize.LinearConstraint, not {type(part).__name__}; "
            "limits on single variables go in `bounds`"
        )
    matrix = as_matrix(part.A, f"the A of {name}", dim)
    low, high = (_limits(side, name, matrix.shape[0]) for side in (part.lb, part.ub))
    if (crossed := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        row = int(crossed.argmax())
        raise InputError(
            f"the limits of row {row} of {name} are crossed, so the problem is infeasible: no "
            f"number is at least {low[row]:.15g} and at most {high[row]:.15g}"
        )
    if np.any(part.keep_feasible & (low < high)):
        message = f"keep_feasible of {name} is ignored: only `bounds` hold wherever fun is called"
        warnings.warn(message, OptimizeWarning, 4)
    return matrix, low, high


def _limits(side: Any, name: str, rows: int) -> Array:
    limits = real_array(side)
    if limits is None or limits.size not in (1, rows) or np.isnan(limits).any():
        raise InputError(
            f"lb and ub of {name} need a number for each of its {rows} rows, and no NaN; "
            "write np.inf for no limit"
        )
    return np.broadcast_to(limits.ravel(), rows).copy()
