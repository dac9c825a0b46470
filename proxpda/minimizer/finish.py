"""How `beta="auto"` finishes a small problem: Newton's steps between feasible points."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from proxpda.arrays import Array
from proxpda.errors import ObjectiveError
from proxpda.linalg.subproblem import EPSILON
from proxpda.minimizer.active_set import is_feasible, project
from proxpda.minimizer.check import Checker, scale_of
from proxpda.minimizer.face import Face
from proxpda.minimizer.problem import Problem
from proxpda.minimizer.region import FaceModel, FaceRegion
from proxpda.optimality.newton import Newton
from proxpda.optimality.verdict import Progress, Verdict
from proxpda.steps.base import State

#: f may have no lower bound once so many steps in a row have each gained this factor more.
GROWING_STEPS, GROWTH = 30, 1.3
#: It is then tried at these multiples of the last step.
FAR_STEPS = (1e2, 1e4, 1e6, 1e8)


class Finish:
    """One search, from an iterate of Prox-PDA."""

    def __init__(self, problem: Problem, checker: Checker) -> None:
        self._problem, self._checker = problem, checker
        #: On the best point so far.
        self.verdict = Verdict(checked=True, error=1e100, finished=True)
        self.unbounded = False
        self._fall, self._growing = 0.0, 0

    def steps(self, state: State) -> Iterator[FaceModel | None]:
        """For each trial point, its model if it is the best so far."""
        checker, first = self._checker, self._feasible_starts(state)
        if first is None:
            return
        trial: Array | None = first[0]
        newton, best, verdict = Newton({}, first[1], FaceRegion), None, self.verdict
        # A variable that starts and ends at zero has no other scale.
        reach, checker.progress = EPSILON * np.abs(state["x"] - self._problem.start), Progress()
        while trial is not None and not self.unbounded:
            model = checker.model_at(trial, reach)
            assessment, found = checker.judge(model) if model.finite else (None, Verdict())
            decision = newton.decide(model, assessment, found)
            if decision.adopt:
                assert isinstance(model, FaceModel)
                self.unbounded = best is not None and self._falls_for_ever(best, model)
                best, verdict = model, found
            self.verdict = replace(newton.report(verdict, decision), checked=True, finished=True)
            trial = decision.trial
            yield best if decision.adopt else None
        checker.progress = Progress()

    def _feasible_starts(self, state: State) -> tuple[Array, Array] | None:
        """The points nearest to the iterate and to x0. The first keeps its face if it can."""
        polyhedron, x, start = self._problem.polyhedron, state["x"], self._problem.start
        travel = np.abs(x - start)
        if is_feasible(polyhedron, x, travel) and is_feasible(polyhedron, start, np.abs(start)):
            return x, start
        bare = self._checker.measure(x)
        scale = scale_of(polyhedron, bare) if bare.finite else polyhedron.scales[1]
        rows = polyhedron.equalities | (state["multipliers"] != 0.0)
        near = Face(polyhedron, scale, rows, polyhedron.term.at_kink(x), np.sign(x)).snap(x)
        first = near if is_feasible(polyhedron, near, travel) else project(polyhedron, x, scale)
        found = [one for one in (first, project(polyhedron, start, scale)) if one is not None]
        return (found[0], found[-1]) if found else None

    def _falls_for_ever(self, before: FaceModel, now: FaceModel) -> bool:
        fall = before.value - now.value
        self._growing = self._growing + 1 if fall > GROWTH * self._fall > 0.0 else 0
        self._fall, step, lowest = fall, now.x - before.x, now.value
        if self._growing < GROWING_STEPS:
            return False
        for multiple in FAR_STEPS:
            share, far, _ = now.face.advance(now.x, multiple * step, now.length)
            try:
                value = self._problem.objective.value(far) + now.face.polyhedron.term.value(far)
            except ObjectiveError:
                value = math.nan
            if share < 1.0 or not value < lowest:
                return share == 1.0 and lowest < -1e300
            lowest = value
        return True
