"""A user's own objective, wrapped so that the steps can trust it."""

import math
import traceback
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.convex_term import ConvexTerm
from proxpda.errors import InputError, ObjectiveError
from proxpda.inputs import count, finite_array, magnitude, real_array
from proxpda.objective import Objective, Sample
from proxpda.objectives import autodiff
from proxpda.objectives.check import check_gradient, check_hessian

#: A traced gradient that differs more from finite differences has lost part of the function.
TRACING_ERROR_MAX = 1e-2
#: An inherited Hessian that differs more from them belongs to another function.
INHERITED_HESSIAN_ERROR_MAX = 1e-5


class Custom(Objective):
    """An object with `dim`, `value(x)` and `gradient(x)`; perhaps `hessian`, `lipschitz`, `start`.

    With `sample_gradient(x, rng)` it also has minibatches.

    The user's code gets a copy of x and its results are copied, so it may overwrite either.
    """

    takes_batch_size = False

    def __init__(self, source: Any) -> None:
        self.source = source
        self.has_minibatches = _has_sample_gradient(source)
        self._value = _method(source, "value")
        self._gradient = _method(source, "gradient")
        self._hessian = _method(source, "hessian")
        dim, lipschitz, start = (attribute(source, key) for key in ("dim", "lipschitz", "start"))
        if self._value is None or dim is None:
            raise InputError(
                f"the objective (of type {type(source).__name__}) has no "
                f"{'`value` method' if self._value is None else '`dim`'}; "
                "it needs `dim`, `value(x)` and, unless autodiff can supply it, `gradient(x)`"
            )
        self.dim = count(dim, "the objective's `dim`")
        self.has_hessian = self._hessian is not None
        # A subclass of `Composite` has one. Any other value under that name is the user's own.
        if isinstance(source, Objective) and isinstance(source.convex_term, ConvexTerm):
            self.convex_term = source.convex_term
        if lipschitz is not None:
            self.lipschitz = magnitude(lipschitz, "the objective's `lipschitz`")
        self._start = finite_array(
            np.zeros(self.dim) if start is None else start, "the objective's `start`", (self.dim,)
        )

    @property
    def start(self) -> Array:
        return self._start.copy()

    def value(self, x: Array) -> float:
        return float(_checked("value", _call("value", self._value, x), ()))

    def gradient(self, x: Array) -> Array:
        return _checked("gradient", _call("gradient", self._gradient, x), (self.dim,))

    def hessian(self, x: Array) -> Array:
        return _checked("hessian", _call("hessian", self._hessian, x), (self.dim, self.dim))

    def sample_minibatch(
        self, x: Array, rng: np.random.Generator, batch_size: int | None = None
    ) -> Sample:
        found = _call("sample_gradient", lambda x: self.source.sample_gradient(x, rng), x)
        return Sample(None, _checked("sample_gradient", found, (self.dim,)))


class MinibatchesOnly(Custom):
    """One with `sample_gradient` and no `gradient`, which is traced only if a method needs it."""

    @cached_property
    def _traced(self) -> "Traced | InputError":
        try:
            return _trace(self.source)
        except InputError as error:
            return InputError(f"{error}; or choose the method stochastic-prox-pda")

    def prefers_minibatches(self) -> bool:
        return isinstance(self._traced, InputError)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        if isinstance(self._traced, InputError):
            raise self._traced
        return self._traced.value_and_gradient(x)

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]


class Subclassed(Custom):
    """A user's subclass of `Objective`. Whatever it overrides is used.

    What it inherits may describe its parent's function and not its own. An inherited shortcut is
    therefore left out once the subclass overrides what the shortcut stands for.
    """

    def __init__(self, source: Objective) -> None:
        super().__init__(source)
        self._joint = _is_current(source, "value_and_gradient", "value", "gradient")
        if not source.has_hessian and _owner(source, "has_hessian") is not Objective:
            self.has_hessian = False
        if self.has_hessian and not _is_current(
            source, "hessian", "gradient", "value_and_gradient"
        ):
            self.has_hessian = check_hessian(self) <= INHERITED_HESSIAN_ERROR_MAX
        # The parent is ours, and its minibatches are still those of this function.
        self._inherits_minibatches = (
            not self.has_minibatches
            and all(_is_ours(source, name) for name in ("value", "gradient", "value_and_gradient"))
            and bool(source.has_minibatches)
        )
        if self._inherits_minibatches:
            self.has_minibatches, self.takes_batch_size = True, source.takes_batch_size
            self.frozen_checksum = source.frozen_checksum
            self.minibatch_dtype = source.minibatch_dtype

    def prefers_minibatches(self) -> bool:
        return self.has_minibatches and bool(self.source.prefers_minibatches())

    def sample_minibatch(
        self, x: Array, rng: np.random.Generator, batch_size: int | None = None
    ) -> Sample:
        if self._inherits_minibatches:
            return Sample(*self.source.sample_minibatch(x, rng, batch_size))
        return super().sample_minibatch(x, rng)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        if not self._joint:
            return self.value(x), self.gradient(x)
        return _pair("value_and_gradient", self.source.value_and_gradient, x)

    def scores(self, x: Array) -> dict[str, float]:
        """A finished run is not lost over these, so a `scores` that fails only warns."""
        try:
            return {str(name): float(value) for name, value in self.source.scores(x.copy()).items()}
        except Exception as error:
            warnings.warn(
                "the objective's scores(x) gave no dict of names and numbers "
                f"({describe_error(error)}), so the result has no scores from it",
                stacklevel=1,
            )
            return {}


class SubclassedWithDiagonal(Subclassed):
    """One whose Hessian's diagonal needs no dense matrix."""

    def hessian_diagonal(self, x: Array) -> Array:
        found = _call("hessian_diagonal", self.source.hessian_diagonal, x)
        return _checked("hessian_diagonal", found, (self.dim,))


class Traced(Custom):
    """A user's objective whose gradient comes from an autodiff framework."""

    def __init__(self, source: Any, framework: str) -> None:
        super().__init__(source)
        self.framework = framework

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled functions don't survive pickling.
        return Traced, (self.source, self.framework)

    @cached_property
    def _both(self) -> autodiff.ValueAndGradient:
        return autodiff.FRAMEWORKS[self.framework](self.source.value)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return _pair("value", self._both, x)

    def value(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]


def as_objective(source: Any, within: ConvexTerm | None = None) -> Objective:
    """Pass a built-in objective through, and wrap any other; it is tried `within` bounds."""
    if isinstance(source, Objective) and type(source).__module__.startswith("proxpda."):
        return source
    if isinstance(source, Objective):
        own_diagonal = _is_current(source, "hessian_diagonal", "hessian")
        return (SubclassedWithDiagonal if own_diagonal else Subclassed)(source)
    custom = Custom(source)
    if _method(source, "gradient"):
        return custom
    return MinibatchesOnly(source) if custom.has_minibatches else _trace(source, within)


def attribute(source: Any, name: str) -> Any:
    """An optional attribute, which may also be written as a method without arguments."""
    try:
        found = getattr(source, name, None)
        return found() if callable(found) else found
    except Exception as error:
        raise ObjectiveError(f"the objective's `{name}` raised {describe_error(error)}") from error


def _trace(source: Any, within: ConvexTerm | None = None) -> Traced:
    """Find the framework that `value` is written in, by trying each against finite differences."""
    failures = []
    for framework in autodiff.installed_frameworks():
        traced = Traced(source, framework)
        try:
            with warnings.catch_warnings(action="ignore"):
                error = check_gradient(traced, within=within)
        except (ObjectiveError, ImportError) as failure:
            failures.append(f"with {framework}, {failure}")
            continue
        if error <= TRACING_ERROR_MAX:
            return traced
        failures.append(f"with {framework}, the gradient disagrees with finite differences")
    raise InputError(
        "the objective has no `gradient(x)`, and its `value(x)` cannot be differentiated "
        f"({'; '.join(failures) or 'no framework is installed'}). Write `gradient`, or write "
        "`value` with autograd.numpy, jax.numpy or torch (pip install 'proxmesh[autograd]')"
    )


def _method(source: Any, name: str) -> Any:
    found = getattr(source, name, None)
    if found is not None and not callable(found):
        raise InputError(f"the objective's `{name}` must be a function of x, not {found!r:.60}")
    # A subclass of Objective inherits placeholders for what it doesn't define.
    return None if getattr(found, "__func__", None) is getattr(Objective, name) else found


def _has_sample_gradient(source: Any) -> bool:
    # An attribute of that name which is no function is the user's own business.
    own = callable(getattr(source, "sample_gradient", None))
    return own and _method(source, "sample_gradient") is not None


def _owner(source: Objective, name: str) -> object:
    """The object, or the class, that defines an attribute."""
    return next(one for one in (source, *type(source).__mro__) if name in vars(one))


def _is_ours(source: Objective, name: str) -> bool:
    owner = _owner(source, name)
    return isinstance(owner, type) and owner.__module__.startswith("proxpda.")


def _is_current(source: Objective, shortcut: str, *originals: str) -> bool:
    """Whether `shortcut` is defined, and no original has been overridden since."""
    order = [id(one) for one in (source, *type(source).__mro__)]
    shortcut_at, *others = (order.index(id(_owner(source, n))) for n in (shortcut, *originals))
    return _owner(source, shortcut) is not Objective and shortcut_at <= min(others)


_OVERFLOW = object()


def _call(name: str, function: Callable[[Array], Any], x: Array) -> Any:
    """A blow-up is the fault of β, which the controller repairs, and not of the user's code."""
    if not np.isfinite(x).all():
        return _OVERFLOW
    try:
        return function(x.copy())
    except (OverflowError, FloatingPointError):
        return _OVERFLOW
    except Exception as error:
        raise ObjectiveError(f"the objective's {name}(x) raised {describe_error(error)}") from error


def _pair(name: str, function: Callable[[Array], Any], x: Array) -> tuple[float, Array]:
    pair = _call(name, function, x)
    if pair is _OVERFLOW:
        pair = pair, pair
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise ObjectiveError(
            f"the objective's {name}(x) returned {pair!r:.60}; it must return (value, gradient)"
        )
    value, gradient = pair
    return float(_checked("value", value, ())), _checked("gradient", gradient, x.shape)


def _checked(name: str, result: Any, shape: tuple[int, ...]) -> Array:
    if result is _OVERFLOW:
        return np.full(shape, math.nan)
    array = real_array(result)
    if array is not None and (array.shape == shape or array.size == math.prod(shape) == 1):
        return array.reshape(shape)
    got = f"{result!r:.60}" if array is None else f"an array of shape {array.shape}"
    wanted = f"an array of real numbers of shape {shape}" if shape else "one real number"
    raise ObjectiveError(f"the objective's {name}(x) returned {got}; it must return {wanted}")


def describe_error(error: Exception) -> str:
    """The error, and the innermost line of the user's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    where = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    first_line = str(error).partition("\n")[0]
    return f"{type(error).__name__}: {first_line}{where}"
