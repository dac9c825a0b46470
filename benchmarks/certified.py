"""NIST's Statistical Reference Datasets: their files, and their models as objectives."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from proxpda.arrays import Array

Formula = Callable[[Any, Any], Any]


def _rational(b: Any, x: Any) -> Any:
    top = (len(b) + 1) // 2
    return np.polyval(b[:top][::-1], x) / (1 + x * np.polyval(b[top:][::-1], x))


def _peak(b: Any, x: Any) -> Any:
    return b[0] * np.exp(-(((x - b[1]) / b[2]) ** 2))


FORMULAS: dict[str, Formula] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "Chwirut1": lambda b, x: np.exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "Eckerle4": lambda b, x: b[0] / b[1] * np.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": lambda b, x: b[0] * np.exp(-b[1] * x) + _peak(b[2:5], x) + _peak(b[5:], x),
    "Kirby2": _rational,
    "Lanczos3": lambda b, x: np.exp(-x[:, None] * b[1::2]) @ b[::2],
    "MGH10": lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
    "Misra1a": lambda b, x: b[0] * (1 - np.exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Nelson": lambda b, x: b[0] - b[1] * x[:, 0] * np.exp(-b[2] * x[:, 1]),
    "Rat42": lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)),
    "Thurber": _rational,
}


class Fit:
    """½‖formula(b, x) − y‖², with its value and its gradient only."""

    def __init__(self, formula: Formula, x: Array, y: Array, start: Array) -> None:
        self.formula, self.x, self.y = formula, x, y
        self.start, self.dim = np.asarray(start, dtype=float), len(start)

    def residuals(self, b: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.formula(b, self.x) - self.y)

    def jacobian(self, b: Array) -> Array:
        """By complex steps, which are exact."""
        with np.errstate(all="ignore"):
            steps = b + 1e-100j * np.eye(self.dim)
            return np.array([self.formula(step, self.x).imag * 1e100 for step in steps]).T

    def value(self, b: Array) -> float:
        with np.errstate(all="ignore"):
            return 0.5 * float((self.residuals(b) ** 2).sum())

    def gradient(self, b: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.residuals(b) @ self.jacobian(b)

    def dealt(self, agents: int) -> list["Fit"]:
        return [
            Fit(self.formula, self.x[i::agents], self.y[i::agents], self.start)
            for i in range(agents)
        ]


@dataclass(frozen=True)
class _Answered:
    name: str
    answer: Array

    def digits(self, x: Array) -> float:
        """The digits in which the worst variable agrees with its certified value."""
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(-np.log10(np.abs(x / self.answer - 1).max() + 1e-16)))


@dataclass(frozen=True)
class Certified(_Answered):
    fit: Fit


@dataclass(frozen=True)
class LinearTable(_Answered):
    """The answer begins with the intercept."""

    columns: Array
    y: Array


def nonlinear_fits(folder: Path) -> list[Certified]:
    """Each file that has a formula here, from both of its starts."""
    found = []
    for name, formula in FORMULAS.items():
        lines = (folder / f"{name}.dat").read_text().splitlines()
        rows = [line.split("=")[1].split() for line in lines if re.match(r"\s*b\d+ =", line)]
        *starts, answer, _ = np.array(rows, dtype=float).T
        table = np.loadtxt(lines[60:])
        x, y = table[:, 1:].squeeze(), np.log(table[:, 0]) if name == "Nelson" else table[:, 0]
        for number, start in enumerate(starts, 1):
            found.append(Certified(f"{name}/{number}", answer, Fit(formula, x, y, start)))
    return found


def linear_tables(folder: Path) -> list[LinearTable]:
    """A file with one predictor and more coefficients is a polynomial in it."""
    found = []
    for name in ("Norris", "Longley", "Wampler1", "Wampler4", "Filip"):
        lines = (folder / f"{name}.dat").read_text().splitlines()
        answer = np.array([float(ln.split()[1]) for ln in lines if re.match(r"\s*B\d+ ", ln)])
        table = np.loadtxt(lines[60:])
        columns = table[:, 1:] ** (np.arange(1, len(answer)) if table.shape[1] == 2 else 1)
        found.append(LinearTable(name, answer, columns, table[:, 0]))
    return found
