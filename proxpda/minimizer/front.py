"""The arguments and the result of `minimize`, in the manner of scipy.optimize."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from proxpda.control.plan import DEFAULT_BETA, Schedule, Settings
from proxpda.errors import InputError
from proxpda.inputs import count, finite_array, magnitude
from proxpda.methods import Method
from proxpda.minimizer.arguments import read_rows
from proxpda.minimizer.function import Function
from proxpda.minimizer.loop import Run
from proxpda.minimizer.problem import make_problem
from proxpda.minimizer.report import Reporter, Watcher
from proxpda.minimizer.scheme import Scheme
from proxpda.minimizer.step import UpperBound
from proxpda.wording import suggestion

ITERATIONS_MAX = 10_000


def minimize(
    fun: Any,
    x0: ArrayLike,
    args: Any = (),
    method: Method | str | None = None,
    jac: Any = None,
    hess: Any = None,
    *,
    A: Any = None,
    b: ArrayLike | None = None,
    bounds: Any = None,
    constraints: Any = (),
    l1: ArrayLike = 0.0,
    B: Any = None,
    W: Any = None,
    upper_bound: UpperBound | None = None,
    beta: Literal["auto", "theory"] | float | Schedule | Mapping[str, float] = DEFAULT_BETA,
    lipschitz: float | None = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a smooth, possibly nonconvex `fun(x, *args)` under linear constraints and bounds.

    Args:
        fun: The function, or an objective such as those of `proxpda.objectives`.
        method: One of the paper's five; by default prox-pda, or prox-pda-ip with a schedule.
        jac: The gradient; True if `fun` returns it too; None for differences;
            "autodiff" for autograd, JAX or PyTorch.
        hess: The Hessian, which speeds up the exact step.
        A: Dense or sparse, of any rank. `b` is zero by default.
        bounds: scipy's `Bounds`, or a pair (low, high) for each variable, with None for no limit.
            `fun` is never called outside them.
        constraints: scipy's `LinearConstraint`, or a list of them.
        l1: Adds Σ l1·|x| to `fun`; one weight, or one for each variable.
        B: The proximal term is β/2·‖z − x‖²_{BᵀB}; I by default.
        W: An extra term ½‖z − x‖²_W: a number, a diagonal or a matrix.
        upper_bound: `u(z, x)` returns the value and the gradient in z of a convex function that
            is above f and touches it at z = x. The subproblem uses it in f's place.
        beta: "auto", "theory" (which needs `lipschitz`), a number or a schedule.
        tol: An absolute bound on the gap Q; 0 runs `maxiter` iterations. By default the stop
            depends on no unit or origin.
        callback: `callback(x)` or `callback(intermediate_result)`; it may raise StopIteration.
        options: `maxiter` and `disp`.

    Returns:
        scipy's usual fields, and `multipliers`, `gap`, `constr_violation`, `beta`, `history`.

    Raises:
        InputError: an argument cannot be used.
        ObjectiveError: a user's function raised, or returned the wrong shape.
    """
    x = finite_array(x0, "x0", (None,))
    dim = count(len(x), "the length of x0")
    settings = _settings(method, beta, tol)
    method = Method(settings.method or "")
    maxiter, disp = _options(options or {})
    function = None
    if not hasattr(fun, "dim"):
        function = Function(fun, x, args if isinstance(args, tuple) else (args,), jac, hess)
    if upper_bound is not None and (method.linearised or not callable(upper_bound)):
        raise InputError(
            "upper_bound must be a function u(z, x), and takes the place of f in the exact step; "
            "use it with prox-pda, in-prox-pda or prox-pda-ip"
        )
    rows = read_rows(A, b, constraints, dim)
    if lipschitz is not None:
        lipschitz = magnitude(lipschitz, "lipschitz")
    scheme = Scheme(settings, method, B, W, upper_bound, lipschitz)

    with np.errstate(all="ignore"):
        problem, conflict = make_problem(function or fun, x, rows, bounds, l1)
        result = Run(problem, scheme, maxiter, Reporter(_watcher(callback))).solve(conflict)
    result.method = method.value
    result.update(function.calls if function else {})
    if problem.differenced:
        result.njev = problem.differenced.gradients
    if disp:
        print(f"{result.message}\n  f = {result.fun:.10g} after {result.nit} iterations")
    return result


def _settings(name: Any, beta: Any, tol: float | None) -> Settings:
    if isinstance(beta, Mapping):
        if not {"start", "increment"} <= set(beta) <= {"start", "increment", "power"}:
            raise InputError(f"a schedule has start, increment and perhaps power, not {dict(beta)}")
        beta = Schedule(**beta)
    scheduled = isinstance(beta, Schedule)
    if scheduled:
        for part, value in vars(beta).items():
            magnitude(value, f"the schedule's {part}", zero=False)
        if beta.power > 1:
            raise InputError(f"the schedule's power must be at most 1, not {beta.power}")
    elif not (isinstance(beta, str) and beta in ("auto", "theory")):
        beta = magnitude(beta, "beta, unless 'auto', 'theory' or a schedule,", zero=False)
    try:
        method = Method(name or (Method.PROX_PDA_IP if scheduled else Method.PROX_PDA))
    except ValueError:
        raise InputError(f"unknown method {name!r}; {suggestion(name, list(Method))}") from None
    if scheduled and not method.increasing:
        raise InputError(f"{method} keeps β constant; a schedule needs prox-pda-ip or prox-gpda-ip")
    return Settings(method, beta, 1, None if tol is None else magnitude(tol, "tol"))


def _options(options: Mapping[str, Any]) -> tuple[int, bool]:
    if unknown := sorted(set(options) - {"maxiter", "disp"}):
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
    maxiter = options.get("maxiter")
    if isinstance(maxiter, float) and maxiter.is_integer():
        maxiter = int(maxiter)
    limit = ITERATIONS_MAX if maxiter is None else count(maxiter, "maxiter")
    return limit, bool(options.get("disp"))


def _watcher(callback: Callable[..., Any] | None) -> Watcher | None:
    """scipy tells its two kinds of callback apart by the name of the parameter."""
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
