"""Checks on the numbers that a user hands in."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.errors import InputError


def real_array(value: Any) -> Array | None:
    """A float64 copy of anything array-like (scipy sparse too), or None if it isn't real."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (TypeError, ValueError, RuntimeError):
        return None
    return np.array(array, np.float64, order="C") if array.dtype.kind in "fiub" else None


def finite_array(value: Any, name: str, shape: tuple[int | None, ...]) -> Array:
    """A checked copy; None in `shape` is any length, and missing leading axes count as 1.

    A vector may be given as a single row or column.
    """
    given = real_array(value)
    if given is None:
        raise InputError(f"{name} must be an array of real numbers, not {type(value).__name__}")
    array = given.reshape((1,) * (len(shape) - given.ndim) + given.shape)
    if len(shape) == 1 and given.ndim == 2 and 1 in given.shape:
        array = given.ravel()
    if array.ndim != len(shape) or any(
        wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    ):
        wanted = " × ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{name} has shape {given.shape}, but its size must be {wanted}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values; every entry must be finite")
    return array


def count(value: Any, name: str) -> int:
    """A whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def magnitude(value: Any, name: str, *, zero: bool = True) -> float:
    """A finite number above 0, or equal to it where `zero` allows."""
    number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if isinstance(number, Real) and 0 <= float(number) < math.inf and (zero or number != 0):
        return float(number)
    raise InputError(f"{name} must be a finite number {'≥' if zero else '>'} 0, not {value!r}")
