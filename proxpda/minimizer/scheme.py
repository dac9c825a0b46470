"""The user's choice of iteration, and the step and the controller that it makes for a problem."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.control import Controller
from proxpda.control.plan import Schedule, Settings
from proxpda.errors import InputError
from proxpda.methods import Method
from proxpda.minimizer.constraint import Constraint
from proxpda.minimizer.geometry import Geometry
from proxpda.minimizer.problem import Problem
from proxpda.minimizer.step import GeneralStep, UpperBound
from proxpda.network import Network
from proxpda.steps.base import Profile
from proxpda.steps.facts import Facts
from proxpda.steps.tuned import initial_curvature, proximal_share


@dataclass(frozen=True)
class Scheme:
    settings: Settings
    method: Method
    #: The user's B and W, or None.
    root: Any
    extra: Any
    upper_bound: UpperBound | None
    lipschitz: float | None

    def takes_newton_steps(self, problem: Problem) -> bool:
        return self.settings.beta == "auto" and problem.dense and not self.method.linearised

    def may_rescale(self, problem: Problem) -> bool:
        """Newton's steps need no rescaling, and the user's own terms are in the user's units.

        A gradient step would blow up where a variable's curvature grows again.
        """
        own = (self.root, self.extra, self.upper_bound, problem.polyhedron.term.operator)
        free = self.settings.beta == "auto" and all(term is None for term in own)
        return free and not (self.method.linearised or problem.dense)

    def build(self, problem: Problem, x: Array) -> tuple[GeneralStep, Controller]:
        """For a run that begins at x."""
        polyhedron = problem.polyhedron
        whitened = self.settings.beta == "auto" and self.root is None
        chosen = np.flatnonzero(polyhedron.equalities)
        constraint = Constraint(polyhedron.matrix[chosen], polyhedron.low[chosen])
        share = proximal_share(self.method, whitened)
        geometry = Geometry(constraint, self.root, self.extra, whitened=whitened, share=share)
        lipschitz = problem.objective.lipschitz
        if self.lipschitz is not None and not problem.is_rescaled:
            lipschitz = self.lipschitz
        facts = self._facts(problem, x, geometry, lipschitz).dump()
        profile = Profile("coupled", len(x), len(polyhedron.low), 0, lipschitz, facts)
        controller = Controller(self.settings, [profile], Network(["0"], []))
        return GeneralStep(problem, self.method, geometry, self.upper_bound), controller

    def _facts(
        self, problem: Problem, x: Array, geometry: Geometry, lipschitz: float | None
    ) -> Facts:
        beta, (curvature, beta_start) = self.settings.beta, initial_curvature(problem.objective, x)
        beta_start /= 1.0 if geometry.whitened else min(geometry.least, 1.0)
        facts = Facts(curvature=curvature, beta_start=beta_start, dense_check=problem.dense)
        sigma = None if beta == "auto" else geometry.constraint.sigma()
        if beta == "theory" and (lipschitz is None or not sigma or geometry.least < 1 - 1e-9):
            raise InputError(
                "beta='theory' needs `lipschitz`, a B with AᵀA + BᵀB ⪰ I, and an A small enough to "
                "find its singular values; supply them, or use beta='auto'"
            )
        if sigma:
            given = beta.start if isinstance(beta, Schedule) else beta
            # (20) puts β above L.
            least = (lipschitz or 1.0) if isinstance(given, str) else given
            return replace(facts, sigma=sigma, proximal_norm=geometry.proximal_norm(least))
        return facts
