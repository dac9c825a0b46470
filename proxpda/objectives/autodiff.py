"""Gradients by autograd, JAX or PyTorch, for functions that give only their value."""

import sys
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from proxpda.arrays import Array

Function = Callable[[Any], Any]
ValueAndGradient = Callable[[Array], tuple[Any, Any]]


def _by_autograd(function: Function) -> ValueAndGradient:
    import autograd

    both: ValueAndGradient = autograd.value_and_grad(function)
    return both


def _by_jax(function: Function) -> ValueAndGradient:
    import jax

    jax.config.update("jax_enable_x64", True)
    plain: ValueAndGradient = jax.value_and_grad(function)
    compiled: ValueAndGradient | None = jax.jit(plain)

    def both(x: Array) -> tuple[Any, Any]:
        nonlocal compiled
        if compiled is not None:
            try:
                return compiled(x)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                compiled = None  # The function branches on values, which jit cannot trace.
        return plain(x)

    return both


def _by_torch(function: Function) -> ValueAndGradient:
    import torch

    def both(x: Array) -> tuple[Any, Any]:
        with torch.enable_grad():
            point = torch.tensor(x, dtype=torch.float64, requires_grad=True)
            value = function(point)
            (gradient,) = torch.autograd.grad(value, point)
        return value.item(), gradient.numpy()

    return both


FRAMEWORKS: dict[str, Callable[[Function], ValueAndGradient]] = {
    "autograd": _by_autograd,
    "jax": _by_jax,
    "torch": _by_torch,
}


def installed_frameworks() -> list[str]:
    """Those already imported come first: the user's function is likely written in one."""
    present = [name for name in FRAMEWORKS if name in sys.modules or find_spec(name)]
    return sorted(present, key=lambda name: name not in sys.modules)
