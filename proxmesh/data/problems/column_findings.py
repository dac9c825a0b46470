"""What the pooled statistics say against a model, by the names of its columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocol.summary import ColumnStatistics, Pooled
from proxmesh.data.problems.dependence import INTERCEPT, Dependence
from proxmesh.data.problems.features import FeatureMap
from proxmesh.data.problems.limits import file_bounds
from proxmesh.data.problems.statistics import FACTOR_FEATURES_MAX, FACTOR_ROWS_MIN
from proxmesh.runfile.problem import Supervised, problem_from
from proxpda.wording import listing, quoted

#: The curvatures of two columns differ by the square of this, which leaves few digits for one.
SIZE_RATIO_MAX = 1e6
#: Rounding can reach the coefficients multiplied by the square of this, and leave only 4 digits.
CONDITION_MAX = 1e6
_CLASSES_NAMED_MAX = 5


@dataclass(frozen=True)
class Diagnoses:
    #: Reasons to doubt the coefficients.
    warnings: tuple[str, ...] = ()
    #: What a reader of the coefficients should know.
    notes: tuple[str, ...] = ()
    #: The gist of the warnings that `converged` must not be read without.
    caveats: tuple[str, ...] = ()


def diagnose(
    problem: Mapping[str, Any], pooled: Pooled | None, statistics: Sequence[ColumnStatistics]
) -> Diagnoses:
    """`statistics` are those of the agents whose rows the model fits."""
    model = problem_from(problem) if pooled is not None else None
    if pooled is None or not isinstance(model, Supervised):
        return Diagnoses()
    separation = list(_separation(model, pooled, statistics))
    warnings = [
        *pooled.warnings,
        *_centring(model),
        *_sizes(model, pooled, statistics),
        *separation,
    ]
    notes = list(_constants(model, pooled))
    caveats = []
    if model.penalty.is_zero:
        dependence = Dependence(FeatureMap.of(model, pooled), statistics)
        if separation:
            caveats.append("a column separates the classes, so no finite coefficient fits best")
        if dependence.condition > CONDITION_MAX:
            warnings.append(_near_dependence(model, dependence))
            caveats.append("the columns are too nearly dependent to be sure of the coefficients")
        notes += _redundancy(model, dependence)
    return Diagnoses(tuple(warnings), tuple(notes), tuple(caveats))


def _centring(model: Supervised) -> Iterator[str]:
    if model.standardize is True and not model.intercept:
        yield (
            "standardize: true centres the columns, so the model has an intercept in the file's "
            "units in spite of intercept: false; to fit through the origin, use standardize: scale"
        )


def _constants(model: Supervised, pooled: Pooled) -> Iterator[str]:
    spreads = zip(pooled.features, pooled.deviations, strict=False)
    constant = [name for name, deviation in spreads if deviation == 0]
    if constant and model.standardize is True:
        yield f"constant, or varying only by rounding, so the coefficient is 0: {listing(constant)}"


def _sizes(
    model: Supervised, pooled: Pooled, statistics: Sequence[ColumnStatistics]
) -> Iterator[str]:
    magnitudes = [own.magnitudes for own in statistics if own.magnitudes is not None]
    if not magnitudes:
        return
    sizes = np.append(np.max(magnitudes, axis=0), [1.0] * model.intercept)
    order = [place for place in np.argsort(-sizes, kind="stable") if sizes[place] > 0]
    if len(order) < 2 or sizes[order[0]] < SIZE_RATIO_MAX * sizes[order[-1]]:
        return
    names = [(*pooled.features, INTERCEPT)[place] for place in order]
    orders = np.log10(sizes[order])
    split = int(np.argmax(-np.diff(orders))) + 1
    yield (
        f"the values of {listing(names[:split], 4)} are up to about "
        f"1e{orders[0] - orders[-1]:.0f} times larger than those of "
        f"{listing(names[split:][::-1], 4)}, so the fit may be slow or inexact; "
        f"set problem.standardize to {'true' if model.intercept else 'scale'}"
    )


def _separation(
    model: Supervised, pooled: Pooled, statistics: Sequence[ColumnStatistics]
) -> Iterator[str]:
    gaps = [own.gaps for own in statistics if own.gaps is not None]
    if not gaps:
        return
    below = np.max([own[:, :, 0] for own in gaps], axis=0)
    above = np.min([own[:, :, 1] for own in gaps], axis=0)
    both_sides = np.isfinite(below) & np.isfinite(above)
    apart = (both_sides & (below < above)).any(axis=1)
    # A column that touches in both directions is constant. Ties are common where categories are
    # rare, and do harm only without a penalty.
    touching = (both_sides & (below == above)).sum(axis=1) == 1
    touching &= model.penalty.is_zero
    if model.penalty.is_zero and model.bounds:
        # A bound may hold the coefficient; if not, the run itself sees it run off.
        unbounded = np.isinf(file_bounds(model, pooled)).all(axis=0)
        apart, touching = apart & unbounded, touching & unbounded
    effect = (
        "no finite coefficient fits best; drop it, or add a penalty"
        if model.penalty.is_zero
        else "the penalty, not the data, sets the size of its coefficient; check that it does "
        "not give the label away"
    )
    classes = [listing(pooled.positive)] if pooled.positive else list(map(quoted, pooled.classes))
    features = np.array(pooled.features, dtype=object)
    for found, but in ((apart, ""), (touching & ~apart, ", except at one value")):
        for place in np.flatnonzero(found.any(axis=1))[:_CLASSES_NAMED_MAX]:
            names = features[found[place]]
            subject = "column" if len(names) == 1 else "each of the columns"
            yield (
                f"{subject} {listing(names)} separates class {classes[place]} from the rest"
                f"{but}, so {effect}"
            )


def _near_dependence(model: Supervised, dependence: Dependence) -> str:
    centre = "set problem.standardize to true, " * (model.intercept and not model.standardize)
    return (
        f"the columns {listing(dependence.nearly_dependent)} are too nearly dependent "
        f"(condition number {dependence.condition:.1e}) to be sure of their coefficients' "
        f"digits; {centre}drop one of them, or add penalty: ridge"
    )


def _redundancy(model: Supervised, dependence: Dependence) -> Iterator[str]:
    if model.table_rules > 1 and (redundant := dependence.redundant):
        yield (
            f"redundant columns: many coefficients of {listing(redundant)} fit equally well, "
            "and the result gives the smallest" + ", if the bounds allow" * bool(model.bounds)
        )
    if model.diagnose and not dependence.complete:
        yield (
            "the columns were not checked for dependence, which takes at most "
            f"{FACTOR_FEATURES_MAX} features and at least {FACTOR_ROWS_MIN} rows at every agent"
        )
