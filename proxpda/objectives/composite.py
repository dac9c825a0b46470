"""A smooth objective with a convex term of its own."""

import math
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm, Operator, require_uncrossed
from proxpda.errors import InputError, ObjectiveError
from proxpda.inputs import finite_array, real_array
from proxpda.objectives.custom import as_objective, attribute, describe_error
from proxpda.objectives.joint import JointObjective


class Composite(JointObjective):
    """f + h, where f is `objective` and h is convex and need not be smooth.

    `value`, `gradient` and `hessian` are those of f alone. f is never called outside the bounds:
    there, its gradient is continued in a straight line from inside.

    Args:
        bounds: A `scipy.optimize.Bounds`, or a pair (low, high) for each variable or for all, with
            None for no limit.
        l1: The weight of |x_k|, for each variable or for all.
        prox: A function `prox(v, step)` that returns argmin_z h(z) + ‖z − v‖²/(2·step), or an
            object with that method whose call gives h(x).

    Raises:
        InputError: an argument is invalid, or a variable's bounds are crossed.
    """

    convex_term: ConvexTerm

    def __init__(self, objective: Any, bounds: Any = None, l1: Any = 0.0, prox: Any = None) -> None:
        dim = attribute(objective, "dim")
        # The search for an autodiff framework calls f, so it has to know the bounds.
        known = read_term(dim, bounds) if isinstance(dim, int) and dim > 0 else None
        self.objective = smooth = as_objective(objective, known)
        self.dim = smooth.dim
        self.lipschitz = smooth.lipschitz
        self.has_hessian = smooth.has_hessian
        #: What the user handed in, whose `matrix` and `target` make this a coupled block.
        self.source: Any = objective.source if isinstance(objective, Composite) else objective
        term = read_term(self.dim, bounds, l1, prox)
        self.convex_term = term + smooth.convex_term if smooth.convex_term else term

    @property
    def start(self) -> Array:
        return self.convex_term.clip(self.objective.start)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        term = self.convex_term
        inside = term.clip(x) if term.has_bounds else x
        value, gradient = self.objective.value_and_gradient(inside)
        if inside is x or not (beyond := x - inside).any():
            return value, gradient
        # The point mirrored in the bounds, or as far that way as the opposite bounds allow.
        widths = term.upper - term.lower
        movable = (beyond != 0.0) & (widths > 0.0)
        share = float(np.min(widths[movable] / np.abs(beyond[movable]), initial=1.0))
        mirrored = self.objective.gradient(term.clip(inside - share * beyond))
        continued = gradient + (gradient - mirrored) / share
        return value + 0.5 * float((gradient + continued) @ beyond), continued

    def hessian(self, x: Array) -> Array:
        return self.objective.hessian(self.convex_term.clip(x))

    def hessian_diagonal(self, x: Array) -> Array:
        return self.objective.hessian_diagonal(self.convex_term.clip(x))

    def scores(self, x: Array) -> dict[str, float]:
        return self.objective.scores(x)


def read_term(dim: int, bounds: Any, l1: Any = 0.0, prox: Any = None) -> ConvexTerm:
    """The checked arguments of a `Composite`."""
    return ConvexTerm(*_bounds(bounds, dim), _weights(l1, dim), _operator(prox))


def _bounds(bounds: Any, dim: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = (None, None)
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            sides = [np.ravel(bounds.lb).tolist(), np.ravel(bounds.ub).tolist()]
        else:
            pairs = list(bounds)
            if all(np.ndim(entry) == 0 for entry in pairs):
                pairs = [pairs]
            sides = [list(side) for side in zip(*pairs, strict=True)]
        lower, upper = (
            real_array([missing if limit is None else limit for limit in side])
            for side, missing in zip(sides, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        lower = upper = None
    if lower is None or upper is None or lower.size != len(lower) or upper.size != len(upper):
        raise InputError(
            "`bounds` must be a scipy.optimize.Bounds, or a pair (low, high) for each variable "
            f"with None for no limit, not {bounds!r:.80}"
        )
    if not {len(lower), len(upper)} <= {1, dim}:
        raise InputError(
            f"`bounds` has limits for {max(len(lower), len(upper))} variables, but the objective "
            f"has {dim}; give a pair (low, high) for each, or one for all"
        )
    lower, upper = np.full(dim, lower.ravel()), np.full(dim, upper.ravel())
    if (unknown := np.isnan(lower) | np.isnan(upper)).any():
        raise InputError(f"a bound of x[{unknown.argmax()}] is NaN; write None for no limit")
    require_uncrossed(lower, upper)
    return lower, upper


def _weights(l1: Any, dim: int) -> Array:
    given = 0.0 if l1 is None else l1
    weights = finite_array(np.full(dim, given) if np.ndim(given) == 0 else given, "`l1`", (dim,))
    if (weights < 0.0).any():
        k = int(weights.argmin())
        raise InputError(f"`l1` must be at least 0, but is {weights[k]:g} for x[{k}]")
    return weights


def _operator(prox: Any) -> Operator | None:
    if prox is None:
        return None
    own = _OwnOperator(prox)
    if not callable(own.function):
        raise InputError(
            "`prox` must be a function prox(v, step), or an object with that method, "
            f"not {prox!r:.60}"
        )
    return Operator(own.prox, own.value if own.function is not prox and callable(prox) else None)


class _OwnOperator:
    """The user's code gets a copy of x and its results are copied, so it may overwrite either."""

    def __init__(self, source: Any) -> None:
        self._source, self.function = source, getattr(source, "prox", source)

    def prox(self, v: Array, step: float) -> Array:
        if not np.isfinite(v).all():
            return np.full_like(v, math.nan)
        result = _call("prox(v, step)", self.function, v.copy(), step)
        array = real_array(result)
        if array is None or array.size != v.size:
            got = f"{result!r:.60}" if array is None else f"an array of shape {array.shape}"
            raise ObjectiveError(f"prox(v, step) returned {got}; it must return {v.size} numbers")
        return array.reshape(v.shape)

    def value(self, x: Array) -> float:
        if not np.isfinite(x).all():
            return math.nan
        result = _call("the call of `prox` for h(x)", self._source, x.copy())
        # A set's operator answers whether x is in it, or with ∞ where x misses it by rounding.
        if np.asarray(result).dtype == bool:
            return 0.0
        array = real_array(result)
        if array is None or array.size != 1:
            raise ObjectiveError(f"the call of `prox` must return h(x), not {result!r:.60}")
        return 0.0 if array.item() == math.inf else float(array.item())


def _call(name: str, function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        raise ObjectiveError(f"{name} raised {describe_error(error)}") from error
