"""A function given in scipy's manner, as a user's objective."""

from collections.abc import Callable
from typing import Any

from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.optimality.probes import GIVEN_DIM_MAX


class Function:
    """`fun(x, *args)` with its `jac` and `hess`, counting the calls to each."""

    def __init__(
        self, fun: Callable[..., Any], start: Array, args: tuple[Any, ...], jac: Any, hess: Any
    ) -> None:
        if not callable(fun):
            raise InputError(f"fun must be a function of x, or an objective, not {fun!r:.60}")
        self.start, self.dim = start, len(start)
        self._fun, self._args, self._jac, self._hess = fun, args, jac, hess
        self.calls = {"nfev": 0, "njev": 0, "nhev": 0}
        self._last: tuple[bytes, Any] | None = None
        self.differenced = not callable(jac) and jac in (None, False, "2-point", "3-point")
        if callable(jac) or jac is True:
            self.gradient = self._gradient
        elif not self.differenced and jac != "autodiff":
            raise InputError(
                f"jac must be a function, True, None, '3-point' or 'autodiff', not {jac!r:.60}"
            )
        # A larger Hessian would be made dense, and serve for no more than its diagonal.
        if callable(hess) and self.dim <= GIVEN_DIM_MAX:
            self.hessian = self._hessian
        elif not (hess is None or callable(hess)):
            raise InputError(f"hess must be a function or None, not {hess!r:.60}")

    def value(self, x: Array) -> Any:
        return self._pair(x)[0] if self._jac is True else self._count("nfev", self._fun, x)

    def _gradient(self, x: Array) -> Any:
        if callable(self._jac):
            return self._count("njev", self._jac, x)
        self.calls["njev"] += 1
        return self._pair(x)[1]

    def _hessian(self, x: Array) -> Any:
        return self._count("nhev", self._hess, x)

    def _pair(self, x: Array) -> Any:
        """The value and the gradient, which are asked for one after the other."""
        key = x.tobytes()
        if self._last is None or self._last[0] != key:
            pair = self._count("nfev", self._fun, x)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError("it must return the pair (value, gradient)")
            self._last = key, pair
        return self._last[1]

    def _count(self, name: str, function: Callable[..., Any], x: Array) -> Any:
        self.calls[name] += 1
        return function(x, *self._args)
