"""What a few minibatches tell about an objective at its start."""

import math

import numpy as np
from xxhash import xxh3_64_intdigest

from proxpda.agent import Agent
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.objective import Objective
from proxpda.steps.base import Profile
from proxpda.steps.stochastic.quantizer import Quantizer
from proxpda.steps.stochastic.reports import StartFacts
from proxpda.steps.stochastic.sampler import Sampler
from proxpda.steps.stochastic.scaling import Scaling
from proxpda.steps.stochastic.settings import MinibatchSettings

START_BATCHES = 4
_POWER_STEPS = 3
#: The curvature is measured over this share of ‖x⁰‖, or of 1 at the origin.
_PROBE_SHARE = 0.02


def start_moments(sampler: Sampler, scaling: Scaling, x: Array) -> tuple[float | None, Array]:
    """The mean loss, where minibatches give one, and the gradient's mean squares."""
    losses, squares = [], np.zeros(scaling.groups)
    for batch in range(START_BATCHES):
        loss, gradient = sampler.draw(x, 0, batch)
        losses += [] if loss is None else [loss]
        squares += scaling.squares(gradient) / START_BATCHES
    return sum(losses) / START_BATCHES if losses else None, squares


def stochastic_profile(objective: Objective, settings: MinibatchSettings, agent: Agent) -> Profile:
    """Raises InputError where the gradient is not finite, or a replay would not repeat it."""
    dim, dtype = objective.dim, objective.minibatch_dtype
    x: Array = objective.start.astype(dtype, copy=False)
    sampler, scaling = Sampler(objective, agent, settings.batch_size), Scaling(dim, dtype)
    with np.errstate(all="ignore"):
        gradient = sampler.draw(x, 0, 0).gradient
        loss, squares = start_moments(sampler, scaling, x)
        value = objective.value(x) if loss is None else loss
        if not (math.isfinite(value) and np.isfinite(squares).all()):
            raise InputError(
                "the objective or its minibatch gradient is NaN or infinite at the start; "
                "check the data, or give another `start`"
            )
        if not np.array_equal(gradient, sampler.draw(x, 0, 0).gradient):
            raise InputError(
                "sample_gradient(x, rng) gave two results for the same x and the same generator, "
                "so a round could not be replayed; draw all its randomness from `rng`"
            )
        weights = np.ones(scaling.groups)
        if settings.accelerated:
            weights = scaling.decode(scaling.encode(squares))
        curvature = start_curvature(sampler, x, gradient, scaling.expand(weights))
    facts = StartFacts(
        value=value,
        estimates_value=loss is not None,
        curvature=curvature,
        squared_gradient=float(squares.sum()),
        scaled_gradient=float((squares / weights**2).sum()),
        size=float(x.dot(x)),
        start_checksum=xxh3_64_intdigest(x.data) >> 11,
        frozen_checksum=objective.frozen_checksum >> 11,
        ignores_batch_size=settings.batch_size is not None and not objective.takes_batch_size,
    )
    words = max(dim, Quantizer(dim, settings.bits).words if settings.bits else 0)
    return Profile("consensus", dim, dim, words + scaling.words, None, facts.dump())


def start_curvature(sampler: Sampler, x: Array, gradient: Array, weights: Array) -> float:
    """The largest curvature of one minibatch in the metric, by power steps on its gradient."""
    length = _PROBE_SHARE * (float(np.linalg.norm(x)) or 1.0)
    change, found = gradient, 0.0
    for _ in range(_POWER_STEPS):
        step = change / weights
        step *= length / np.linalg.norm(step)
        if not np.isfinite(step).all():
            break
        change = sampler.draw(x - step, 0, 0).gradient - gradient
        secant = math.sqrt(change.dot(change / weights) / step.dot(step * weights))
        found = max(found, secant) if math.isfinite(secant) else found
    # A loss that is straight here, such as the absolute error, gets steps of the probe's length.
    return found or float(np.linalg.norm(gradient)) / length
