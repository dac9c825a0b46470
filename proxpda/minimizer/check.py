"""Describes a point of `minimize` to the stopping test that networks use."""

import math
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from proxpda.arrays import Array
from proxpda.differences import gradient_near, hessian_over, value_and_gradient_near
from proxpda.linalg.subproblem import EPSILON
from proxpda.minimizer.active_set import balance, is_feasible
from proxpda.minimizer.face import Face
from proxpda.minimizer.polyhedron import Polyhedron
from proxpda.minimizer.problem import Problem
from proxpda.minimizer.region import FaceModel
from proxpda.optimality.block import PRICE_STRICTNESS, Block, Peaks, row_errors
from proxpda.optimality.criterion import Assessment, assess
from proxpda.optimality.model import Model, equilibrated
from proxpda.optimality.probes import SAMPLES, measure_hessian, measure_noise
from proxpda.optimality.verdict import STALLS, CheckHistory, Verdict, verdict_of
from proxpda.steps.base import State

#: Newton's steps double the digits, so they are held to this share of the terms that cancel.
NEWTON_STRICTNESS = 1e-3
#: The terms that cancel count up to this many times the steepest slope of f, in scaled variables.
#: The slopes at x0 count with the second share.
FORCE_MAX, FIRST_SLOPE_SHARE = 10.0, 1e-4
#: A gain below this share of f is far below its rounding error.
INVISIBLE_GAIN = 0.01 * EPSILON
#: Curvature counts as none if it changes a slope by less than this share over the variable's range.
LINEAR_SHARE = 1e-12


class Checker:
    """Remembers the spans of the differences, and how the last checks went."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._polyhedron = problem, problem.polyhedron
        rows = problem.polyhedron
        self._block = Block(problem.objective, rows.matrix, np.zeros_like(rows.low), problem.start)
        self._spans: State = {}
        self._last: Model | None = None
        self.progress = CheckHistory()
        self._draws = np.random.default_rng(0).normal(size=(SAMPLES, len(problem.start)))

    def observe(self, state: State) -> State:
        return self._block.observe(state, state["multipliers"])

    def measure(self, x: Array) -> Model:
        """The model of f alone. Its noise is the error of a differenced gradient."""
        if self._last is not None and np.array_equal(self._last.x, x):
            return self._last
        problem, objective, zeros = self._problem, self._problem.objective, np.zeros_like(x)
        spans, errors, hessian = problem.adapt_differences(x)
        (value, gradient), error = value_and_gradient_near(objective, x), 0.0
        if problem.differenced and problem.dense and not objective.has_hessian:
            found = hessian_over(objective, x, gradient, spans)
            hessian, error = found.hessian, found.error
        elif problem.dense or not problem.differenced:
            hessian, error, self._spans = measure_hessian(
                objective, x, gradient, self._spans, dense=problem.dense
            )
        travel, noise = np.abs(x - problem.start), self._draws * errors
        self._last = Model(x, travel, value, gradient, hessian, zeros, zeros[None], noise, error)
        return self._last

    def judge_iterate(self, state: State) -> Verdict:
        """The verdict on an x of Prox-PDA, together with its multipliers."""
        polyhedron, term = self._polyhedron, self._polyhedron.term
        x, multipliers = state["x"], state["multipliers"]
        if not (bare := self.measure(x)).finite:
            return Verdict(checked=True, error=1e100)
        model = self._block.priced(state, bare, multipliers)
        subgradient = self._problem.subgradient(state, model.gradient)
        scale = scale_of(polyhedron, bare)
        state = _without_excursions(state, bare, scale)
        sizes = self._capped(model.sizes, bare, scale)
        sizes += PRICE_STRICTNESS * (np.abs(subgradient) if term.operator else term.l1)
        model = replace(
            model,
            gradient=model.gradient + subgradient,
            sizes=sizes,
            terms=self._draws * sizes if model.dense else sizes[None],
            noise=bare.noise + self._noise(bare, always=not model.dense),
            reach=Peaks.read(state).including(model.travel, multipliers)[0],
        )
        if model.dense:
            least, largest = term.slopes(x)
            rows = polyhedron.equalities | (multipliers != 0.0)
            fixed = (least < subgradient) & (subgradient < largest)
            signs = np.sign(np.where(x != 0.0, x, subgradient))
            face = Face(polyhedron, scale, rows, fixed, signs)
            model = _on_face(model, bare, face, multipliers)
        # A variable without curvature would be moved without end by any price.
        curved = replace(model, sizes=model.sizes * (model.diagonal > 0.0))
        block = replace(self._block, target=polyhedron.levels(polyhedron.matrix @ x, multipliers))
        rows_error = row_errors(block.rows(state, curved), self.progress.tolerance).max(initial=0.0)
        verdict = self.judge(model)[1]
        if rows_error > verdict.error:
            verdict.error, verdict.worst = float(rows_error), -1
        return verdict

    def model_at(self, x: Array) -> Model:
        """At a feasible point, with the multipliers that fit best; not finite at any other."""
        polyhedron, bare = self._polyhedron, self.measure(x)
        if not (bare.finite and is_feasible(polyhedron, x, bare.length)):
            return replace(bare, value=np.nan)
        scale = scale_of(polyhedron, bare)
        face, multipliers, _ = balance(polyhedron, x, bare.gradient, scale, bare.length)
        slope = bare.gradient + multipliers @ polyhedron.dense
        sizes = np.abs(multipliers) @ polyhedron.magnitudes + polyhedron.term.l1
        # The multipliers carry the error of each variable's gradient over to the others.
        own = bare.noise + self._noise(bare, always=False)
        rounding = 2.0 * EPSILON * (sizes + np.abs(bare.hessian) @ bare.length)
        rounding += EPSILON * scale * (rounding / scale).max()
        carried = np.array([face.multipliers(row) for row in own + self._draws * rounding])
        sizes = self._capped(sizes, bare, scale)
        model = replace(
            bare,
            value=bare.value + polyhedron.term.value(x),
            gradient=slope + polyhedron.term.subgradient(x, slope),
            sizes=NEWTON_STRICTNESS * sizes,
            terms=NEWTON_STRICTNESS * sizes * self._draws,
            noise=own + carried @ polyhedron.dense,
        )
        return _on_face(model, bare, face, multipliers)

    def judge(self, model: Model) -> tuple[Assessment, Verdict]:
        polyhedron, assessment = self._polyhedron, assess(model, self.progress.tolerance)
        if self._is_lost_in_values(model, assessment):
            assessment = assessment._replace(errors=np.minimum(assessment.errors, 1.0))
        if isinstance(model, FaceModel) and assessment.stationary and model.escape is None:
            assessment = assessment._replace(concave=0)
        # A variable that f ignores may have been moved by a constraint, and not onto a plateau.
        placed = polyhedron.in_rows | polyhedron.term.at_kink(model.x)
        verdict = verdict_of(
            replace(model, matrix=placed[None].astype(np.float64)), assessment, assessment.errors
        )
        verdict.flattening = self.progress.note_model(model, assessment)
        return assessment, verdict

    def _is_lost_in_values(self, model: Model, assessment: Assessment) -> bool:
        """Whether a run with only f's values has stalled where they can't show what is left."""
        if not (self._problem.differenced and model.dense and self.progress.stalls >= STALLS):
            return False
        invisible = INVISIBLE_GAIN * abs(model.value)
        alone = model.gradient**2 <= invisible * model.diagonal
        return bool(assessment.decrement <= invisible and alone.all())

    def _capped(self, sizes: Array, bare: Model, scale: Array) -> Array:
        """Dependent rows can have huge multipliers that cancel, and those must excuse nothing."""
        slopes = np.abs(bare.gradient) + self._polyhedron.term.l1 + self._first_slopes
        return np.minimum(sizes, FORCE_MAX * scale * ((slopes / scale).max() or np.inf))

    @cached_property
    def _first_slopes(self) -> Array:
        """For where all slopes vanish at the answer."""
        gradient = gradient_near(self._problem.objective, self._problem.start)
        return FIRST_SLOPE_SHARE * np.abs(np.nan_to_num(gradient, posinf=0.0, neginf=0.0))

    def _noise(self, bare: Model, *, always: bool) -> Array | float:
        """Rounding error is measured once the checks have stopped improving."""
        stalled = self.progress.stalls > 0 and self.progress.step is not None
        if not (stalled or always):
            return 0.0
        step = np.asarray(self.progress.step) if stalled else np.zeros_like(bare.x)
        return measure_noise(self._problem.objective, bare.x, bare.gradient, bare.travel, step)


def scale_of(polyhedron: Polyhedron, bare: Model) -> Array:
    """As `Model.scale`, but a variable without curvature takes its unit from the constraints.

    The columns' sizes relate its unit to those of the variables that have curvature. Failing that,
    all slopes are made equal, at the size that changes f as much as any variable's range does.
    """
    term, linked, columns = polyhedron.term, polyhedron.in_rows, polyhedron.scales[1]
    span = (columns * bare.length).max(where=linked, initial=0.0) or 1.0
    extent = np.where(linked, span / columns, np.where(bare.length > 0.0, bare.length, 1.0))
    width = term.upper - term.lower
    extent = np.where(width > 0.0, np.minimum(width, extent), extent)
    slopes = np.abs(bare.gradient) + term.l1
    curved = bare.diagonal > np.maximum(linked * LINEAR_SHARE * slopes / extent, 1e-280)
    change = math.sqrt((slopes * extent).max()) or 1.0
    scale = np.where(curved, np.sqrt(bare.diagonal), slopes / change)
    if (known := linked & (curved if (linked & curved).any() else scale > 0.0)).any():
        scale = np.where(linked & ~curved, columns * np.median((scale / columns)[known]), scale)
    scale = np.where(scale > 1e-140, scale, change / extent)
    return equilibrated(bare.hessian, scale) if bare.dense else scale


def _without_excursions(state: State, bare: Model, scale: Array) -> State:
    """The farthest that x has been sets the rounding allowed, but a wild swing must not."""
    peaks = Peaks.read(state)
    if peaks.travel is not None:
        # Next to a start of zero, any slope outweighs the curvature, and `scale` shows no length.
        scale = np.sqrt(bare.diagonal) if bare.diagonal.all() else scale
        longest = np.maximum(scale * bare.length, np.abs(bare.gradient) / scale).max()
        peaks.travel = np.minimum(peaks.travel, longest / scale)
    return peaks.written(state)


def _on_face(model: Model, bare: Model, face: Face, multipliers: Array) -> FaceModel:
    parts = {field.name: getattr(model, field.name) for field in fields(model)}
    parts |= {"own_value": bare.value, "own_gradient": bare.gradient}
    return FaceModel(**parts, face=face, multipliers=multipliers)
