"""How `beta="auto"` finishes a small problem: Newton's steps between feasible points."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from proxpda.arrays import Array
from proxpda.differences import value_and_gradient_near
from proxpda.errors import ObjectiveError
from proxpda.minimizer.active_set import is_feasible, project
from proxpda.minimizer.check import Checker, scale_of
from proxpda.minimizer.face import Face
from proxpda.minimizer.problem import Problem
from proxpda.minimizer.region import FaceModel, FaceRegion
from proxpda.optimality.newton import Attempt, Newton, Search
from proxpda.optimality.verdict import CheckHistory, Verdict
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
        self._best: FaceModel | None = None
        #: Whether a search has begun at x0.
        self._restarted = False
        self._fall, self._growing = 0.0, 0

    @property
    def found_any(self) -> bool:
        """Whether there was a feasible point at which f is defined."""
        return self._best is not None

    @property
    def passed(self) -> bool:
        verdict, best = self.verdict, self._best
        return best is not None and verdict.ends_run(best.value, ran_off=verdict.ran_off)

    def steps(self, state: State) -> Iterator[FaceModel | None]:
        """For each trial point, its model if it is the best so far."""
        if (starts := self._feasible_starts(state)) is None:
            return
        start = starts[1]
        yield from self._search(Search(), *starts)
        if self._best and not (self._restarted or self.unbounded) and self._is_doubtful(start):
            again = Search(Attempt.START, best=self._best.x, best_value=self._best.value)
            yield from self._search(again, start, start)
        self._checker.progress = CheckHistory()

    def _search(self, search: Search, first: Array, start: Array) -> Iterator[FaceModel | None]:
        checker, verdict = self._checker, self.verdict
        newton, checker.progress = Newton(search.written({}), start, FaceRegion), CheckHistory()
        trial: Array | None = first
        while trial is not None and not self.unbounded:
            model = checker.model_at(trial)
            assessment, found = checker.judge(model) if model.finite else (None, Verdict())
            decision = newton.decide(model, assessment, found)
            if decision.adopt:
                assert isinstance(model, FaceModel)
                self.unbounded = bool(self._best and self._falls_for_ever(self._best, model))
                self._best, verdict = model, found
            self.verdict = replace(newton.report(verdict, decision), checked=True, finished=True)
            trial = decision.trial
            self._restarted |= trial is start
            yield self._best if decision.adopt else None

    def _is_doubtful(self, start: Array) -> bool:
        """Whether Prox-PDA, which need not go downhill, may have led to a poor stationary point.

        The corner of a product of variables is one: f has no slope or curvature there.
        """
        assert self._best is not None
        if self.verdict.flat:
            return True
        value = value_and_gradient_near(self._problem.objective, start)[0]
        return value + self._problem.polyhedron.term.value(start) < self._best.value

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
