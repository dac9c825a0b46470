"""The paper's Algorithm 3 for consensus, with the subproblem solved by a few minibatch steps."""

import math
from collections.abc import Sequence

import numpy as np

from proxpda.agent import Agent
from proxpda.arrays import Array
from proxpda.objective import Objective
from proxpda.steps.base import Control, Neighbourhood, State
from proxpda.steps.stochastic.coefficients import MOMENTUM, SMOOTHING, coefficients
from proxpda.steps.stochastic.quantizer import Quantizer
from proxpda.steps.stochastic.reports import EXACT_OBJECTIVE, MinibatchMeasures
from proxpda.steps.stochastic.sampler import Sampler
from proxpda.steps.stochastic.scaling import Scaling
from proxpda.steps.stochastic.settings import MinibatchOptions, MinibatchSettings
from proxpda.steps.stochastic.start import START_BATCHES, start_curvature, start_moments
from proxpda.steps.stochastic.state import Proposal, Training

#: The answer is mostly the mean of the last 1/AVERAGING of the rounds.
AVERAGING = 10
#: The newest measurement's weight in the running means.
_SQUARES_WEIGHT, _CURVATURE_WEIGHT = 0.15, 0.4
#: A step along g + p, and the momentum, are cut to this share of ‖y‖, or to this many usual steps
#: along g if that is more. A deep network can grow many times sharper within a round, before any
#: rate could follow, and a long step then leaves its ReLUs dead.
_CLIP_SHARE, _CLIP_STEPS = 0.09, 2.0
#: The curvature probe costs a gradient, and runs at most once for this many.
_STEPS_PER_PROBE = 4
#: The metric is exchanged every few rounds while it changes fast, and seldom afterwards.
_EARLY_ROUNDS, _EARLY_PERIOD, _LATE_PERIOD = 96, 8, 32


class StochasticStep:
    """One agent's round. It sends y, and ŷ is the copy of y that its neighbours hold.

    With s = Σ_j M_j(ŷ − ŷ_j), p = Σ_j μ_j and D the mean of the M_j, start at z = y and repeat,
    with a new minibatch gradient g each time:

        z ← (z − ηD⁻¹(g(z − νD⁻¹s/d) + p + βs) + ηwŷ) / (1 + ηw)

    Then x⁺ = z and y⁺ = x⁺ + m(x⁺ − x). After the exchange, μ_j += γβM_j(ŷ⁺ − ŷ_j⁺).

    Unless accelerated, m = ν = 0, γ = 1, w = 2βd and M_j = I. Otherwise M_j is the mean of the
    weights of the edge's two ends, s is smoothed over the rounds, a long step is clipped, and
    `coefficients` has the rest. With `bits`, the agent sends y⁺ − ŷ rounded, and all add that to
    ŷ. Without, ŷ = y.
    """

    def __init__(
        self,
        objective: Objective,
        settings: MinibatchSettings,
        place: Neighbourhood,
        agent: Agent,
        point: State | None = None,
    ) -> None:
        self._objective, self._settings = objective, settings
        self._degree, self._point = len(place.neighbours), point
        self._sampler = Sampler(objective, agent, settings.batch_size)
        dim, self._dtype = objective.dim, objective.minibatch_dtype
        self._scaling = Scaling(dim, self._dtype)
        self._quantizer = Quantizer(dim, settings.bits, self._dtype) if settings.bits else None

    def start(self) -> tuple[State, Array]:
        """The starts are not sent: as a rule they are equal, and round 1 assumes that they are."""
        x: Array = np.array(self._point["x"] if self._point else self._objective.start, self._dtype)
        zeros = np.zeros_like(x)
        own = Training(x=x, y=x, answer=x, duals=zeros, spread=zeros)
        if self._quantizer:
            own.copy, own.gaps = x, np.zeros((self._degree, x.size), x.dtype)
        if self._settings.accelerated:
            own.squares = start_moments(self._sampler, self._scaling, x)[1]
            own.weights = self._scaling.decode(self._scaling.encode(own.squares))
            own.metric = np.tile(own.weights, (self._degree, 1))
        if self._point and self._settings.learning_rate is None:
            # A trained model is sharper than the x⁰ from which the controller has its first rate.
            with np.errstate(all="ignore"):
                gradient = self._sampler.draw(x, 0, 0).gradient
                weights = self._scaling.expand(self._weights(own))
                own.curvature = start_curvature(self._sampler, x, gradient, weights)
        return own.written({}), np.zeros(1)

    def meet(self, state: State, payloads: Sequence[Array]) -> State:
        return state

    def propose(self, state: State, control: Control) -> tuple[State, Array]:
        own = Training.read(state).narrowed(self._dtype)
        options = MinibatchOptions.load(control.step_options)
        with np.errstate(all="ignore"):
            x, proposal, longest = self._descend(own, control, options)
            own.y = x
            if self._settings.accelerated and not options.restart:
                carried = x - own.x
                carried *= MOMENTUM
                _clip(carried, longest)
                own.y = np.add(carried, x, out=carried)
            own.x = x
            payload = self._encode(own, proposal, options)
        return proposal.written(own.written(state)), payload

    def absorb(
        self, state: State, payloads: Sequence[Array], control: Control
    ) -> tuple[State, Sequence[float]]:
        own, proposal = Training.read(state), Proposal.read(state)
        options = MinibatchOptions.load(control.step_options)
        with np.errstate(all="ignore"):
            if self._sends_metric(own):
                payloads = self._update_metric(own, payloads)
            spread, violation = self._compare(own, proposal.sent, payloads)
            duals = spread * (options.dual_share * control.beta)
            duals += own.duals
            if self._settings.accelerated:
                spread = _between(spread, own.spread, SMOOTHING)
            own.duals, own.spread = duals, spread
            own.answer = self._next_answer(own)
            own.rounds += 1
            evaluate = control.last and options.evaluate
            measures = MinibatchMeasures(
                objective=self._objective.value(_answer(own)) if evaluate else proposal.loss,
                gap=proposal.stationarity + violation,
                violation=violation,
                squared_gradient=proposal.squared_gradient,
                scaled_gradient=proposal.scaled_gradient,
                size=float(own.x.dot(own.x)) if control.last else 0.0,
                curvature=own.curvature,
            )
        return own.written(Proposal.dropped(state)), measures.row()

    def solution(self, state: State) -> dict[str, Array]:
        return {"x": _answer(Training.read(state))}

    def scores(self, state: State) -> dict[str, float]:
        answer = _answer(Training.read(state))
        return self._objective.scores(answer) | {EXACT_OBJECTIVE: self._objective.value(answer)}

    def _descend(
        self, own: Training, control: Control, options: MinibatchOptions
    ) -> tuple[Array, Proposal, float]:
        """The local steps. Returns x⁺, what their minibatches showed, and a step's limit."""
        settings, scaling = self._settings, self._scaling
        rate, proximal, shift = coefficients(
            settings, options, control.beta, self._degree, own.curvature
        )
        # The loop runs on the shifted point, and its step is z ← keep·z − stride·(g + p) + pull.
        keep = 1.0 / (1.0 + proximal)
        weights = self._weights(own)
        stride = scaling.expand(rate * keep / weights)
        offset = own.spread * stride
        offset *= -shift / (rate * keep)
        start = own.y + offset
        pull = own.spread * -control.beta
        pull *= stride
        pull += (1.0 - keep) * (start if own.copy is None else own.copy + offset)

        z, proposal, longest = start, Proposal(), _longest_step(own, rate * keep / weights)
        for batch in range(settings.local_steps):
            loss, gradient = self._sampler.draw(z, control.round, batch)
            proposal.loss += (loss or 0.0) / settings.local_steps
            # The first gradient and the first z are needed again.
            descent = np.add(gradient, own.duals, out=gradient if batch else None)
            if not batch:
                proposal.stationarity = float(descent.dot(descent))
            descent *= stride
            _clip(descent, longest)
            z = np.multiply(z, keep, out=z if batch else None)
            z -= descent
            z += pull
            if not batch:
                self._observe(own, proposal, scaling.squares(gradient), weights)
                self._probe(own, z, np.subtract(z, start, out=descent), gradient, control.round)
                del start
            del gradient, descent
        z -= offset
        return z, proposal, longest

    def _next_answer(self, own: Training) -> Array:
        if not self._settings.auto_beta:
            return own.x
        point = own.x
        if self._settings.accelerated and self._degree:
            # The neighbours' mean leans less towards this agent's rows than its own x does.
            point = own.spread * self._scaling.expand(-1.0 / (self._degree * self._weights(own)))
            point += own.y
        return _between(own.answer, point, AVERAGING / (own.rounds + AVERAGING))

    def _weights(self, own: Training) -> Array:
        """D, for each group of variables."""
        if own.metric is None or own.weights is None:
            return np.ones(self._scaling.groups)
        return np.asarray(own.metric.mean(axis=0)) if self._degree else own.weights

    def _observe(self, own: Training, proposal: Proposal, squares: Array, weights: Array) -> None:
        proposal.squared_gradient = float(squares.sum())
        proposal.scaled_gradient = float((squares / weights**2).sum())
        if own.squares is not None:
            share = max(_SQUARES_WEIGHT, 1.0 / (own.rounds + 1 + START_BATCHES))
            own.squares = _between(own.squares, squares, share)

    def _probe(self, own: Training, z: Array, step: Array, first: Array, round_: int) -> None:
        """The curvature along the first step, from its minibatch's gradient at both its ends."""
        period = math.ceil(_STEPS_PER_PROBE / self._settings.local_steps)
        if self._settings.learning_rate is not None or own.rounds % period:
            return
        change, weights = self._sampler.draw(z, round_, 0).gradient, self._weights(own)
        change -= first
        rise = (self._scaling.squares(change) / weights).sum()
        length = (self._scaling.squares(step) * weights).sum()
        if length != 0.0:
            share = _CURVATURE_WEIGHT if own.curvature else 1.0
            own.curvature += share * (float(np.sqrt(rise / length)) - own.curvature)

    def _sends_metric(self, own: Training) -> bool:
        period = _EARLY_PERIOD if own.rounds < _EARLY_ROUNDS else _LATE_PERIOD
        return self._settings.accelerated and not own.rounds % period

    def _encode(self, own: Training, proposal: Proposal, options: MinibatchOptions) -> Array:
        """The payload. What this agent needs of it goes into `own` and `proposal`."""
        payload = own.y
        if self._quantizer and own.copy is not None:
            if options.starts_differ and not own.rounds:
                own.copy = payload  # The neighbours have no copy yet to add a difference to.
            else:
                payload = self._quantizer.encode(own.y - own.copy)
                proposal.sent = self._quantizer.decode(payload)
                own.copy = own.copy + proposal.sent
        if own.squares is None or not self._sends_metric(own):
            return payload
        weights = self._scaling.encode(own.squares, self._weights(own))
        own.weights = self._scaling.decode(weights)
        return np.concatenate([payload, weights])

    def _update_metric(self, own: Training, payloads: Sequence[Array]) -> list[Array]:
        """Take the neighbours' weights off the ends of their payloads."""
        assert own.weights is not None
        words = self._scaling.words
        theirs = np.array([self._scaling.decode(payload[-words:]) for payload in payloads])
        own.metric = (theirs.reshape(self._degree, self._scaling.groups) + own.weights) / 2
        return [payload[:-words] for payload in payloads]

    def _compare(
        self, own: Training, sent: Array | None, payloads: Sequence[Array]
    ) -> tuple[Array, float]:
        """This round's s, and ½ Σ_j ‖ŷ − ŷ_j‖².

        Both ends of an edge get its ŷ − ŷ_j to the bit, with opposite signs.
        """
        spread, violation = np.zeros_like(own.y), 0.0
        before, own.gaps = own.gaps, None if own.gaps is None else np.empty_like(own.gaps)
        for edge, payload in enumerate(payloads):
            if self._quantizer and sent is not None and before is not None:
                gap = self._quantizer.decode(payload)
                np.subtract(sent, gap, out=gap)
                gap += before[edge]
            else:
                gap = payload.astype(self._dtype)
                np.subtract(own.y, gap, out=gap)
            if own.gaps is not None:
                own.gaps[edge] = gap
            violation += 0.5 * float(gap.dot(gap))
            if own.metric is not None:
                gap *= self._scaling.expand(own.metric[edge])
            spread += gap
        return spread, violation


def _longest_step(own: Training, strides: Array) -> float:
    if own.squares is None:
        return math.inf
    usual = math.sqrt(own.squares.dot(strides**2))
    return max(_CLIP_SHARE * math.sqrt(own.y.dot(own.y)), _CLIP_STEPS * usual)


def _clip(step: Array, longest: float) -> None:
    """In place. A step that overflows is left alone, so that the run sees it and goes back."""
    if longest < (length := math.sqrt(step.dot(step))) < math.inf:
        step *= longest / length


def _answer(own: Training) -> Array:
    return own.answer.astype(np.float64, copy=False)


def _between(old: Array, new: Array, share: float) -> Array:
    """old + share·(new − old), as a new array."""
    mixed = new - old
    mixed *= share
    mixed += old
    return mixed
