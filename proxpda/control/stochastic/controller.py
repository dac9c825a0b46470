"""Plans and judges the leases of `stochastic-prox-pda`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxpda import stored
from proxpda.arrays import Array
from proxpda.control.diagnosis import HUGE, blame_not_finite
from proxpda.control.plan import Judgement, Plan, Settings
from proxpda.control.stochastic.learning_rate import LearningRate, reach_of
from proxpda.control.stochastic.plateau import Plateau, next_window_end
from proxpda.linalg.spectrum import spectrum
from proxpda.network import Network
from proxpda.steps.base import Profile
from proxpda.steps.stochastic.reports import MinibatchMeasures, StartFacts
from proxpda.steps.stochastic.settings import STOCHASTIC, MinibatchOptions

#: A round is long here, so reports cost little, and the rate must follow the curvature closely.
LEASE_ROUNDS = 2
#: `beta: auto` is this over 2·d̄·η·K, for the mean degree d̄ and K local steps.
COUPLING = 1.7
#: `LearningRate` suits rounds with momentum and up to this many steps. More steps share the same
#: length, or the agents would drift too far apart. Without momentum, η is this much larger.
_FULL_STEPS, _WITHOUT_MOMENTUM = 5, 2.0
#: The dual step's share of β is the first of these plus the second times λ, up to the third; λ is
#: the least nonzero eigenvalue of L₋/2d̄. With momentum, more would make the graph's slowest or
#: its fastest wave grow.
_DUAL_BASE, _DUAL_OVER_EIGENVALUE, _DUAL_MAX = 0.033, 1.3, 0.22
#: The shift is the first of these plus the second over λ, up to the third. At its own point, an
#: agent would learn to turn its distance from the others into a fit of its own rows.
_SHIFT_BASE, _SHIFT_TIMES_EIGENVALUE, _SHIFT_MAX = 0.5, 0.075, 1.3
#: A lease's squared gradients, over the largest mean of a lease before it: up to `CALM` the run
#: may go back to that lease, and above the limit it has blown up.
CALM, AUTO_BLOW_UP, GIVEN_BLOW_UP = 3.0, 100.0, 1e12
#: That largest mean may grow by this factor in a round.
_PEAK_GROWTH = 1.25
ROLLBACKS_MAX = 8
#: A plateau within this share of the starting objective has learnt nothing, or started well.
_NO_GAIN = 0.02
#: A consensus error above this share of ‖x‖ is worth a warning.
_DISAGREEMENT = 0.1


@dataclass
class Position:
    """Where the run stands; rounds are lease ends."""

    #: The largest mean squared gradient of a lease that was kept.
    peak: float
    planned: int = 0
    judged: int = 0
    #: The newest calm state, to which a blow-up goes back.
    anchor: int = 0
    #: Leases up to this round are undone, and the next continues from the anchor.
    undone: int = -1
    #: Blow-ups since the anchor last moved.
    rollbacks: int = 0
    #: The first lease that reaches this round closes a window of `Plateau`.
    window_end: int = next_window_end(0)
    #: The round after which this controller took over, and whether the agents then differed.
    began: int = 0
    starts_differ: bool = False


@dataclass
class StochasticState:
    position: Position
    rate: LearningRate
    plateau: Plateau


class StochasticController:
    """Chooses η and β, goes back after a blow-up, and stops on a plateau.

    A gap made of minibatch gradients proves nothing, so no run ends as `converged`.
    """

    method = STOCHASTIC
    beta_theory = None

    def __init__(self, settings: Settings, profiles: Sequence[Profile], network: Network) -> None:
        self._settings, self._minibatches = settings, settings.minibatches_in_force()
        self._is_auto = self._minibatches.learning_rate is None
        facts = _facts(profiles)
        self._estimates = all(own.estimates_value for own in facts)
        self._frozen_differ = len({own.frozen_checksum for own in facts}) > 1
        self._ignores_batch_size = any(own.ignores_batch_size for own in facts)
        self._agents = network.agents
        self._mean_degree = max(2.0 * len(network.edges) / len(network.agents), 1.0)
        self._dual_share, self._shift = 1.0, 0.0
        if self._minibatches.accelerated:
            slowest = spectrum(network).sigma / (2.0 * self._mean_degree)
            self._dual_share = min(_DUAL_BASE + _DUAL_OVER_EIGENVALUE * slowest, _DUAL_MAX)
            self._shift = min(_SHIFT_BASE + _SHIFT_TIMES_EIGENVALUE / slowest, _SHIFT_MAX)
        self._state = _first_state(facts)
        self.beta_start: float = self._beta(self._rate())

    @property
    def anchors(self) -> tuple[int, ...]:
        """The judged lease ends that a later `Plan.base` may name."""
        return (self._state.position.anchor,) if self._is_auto else ()

    def plan(self) -> Plan:
        """The next lease."""
        position, rate = self._state.position, self._rate()
        done, count = position.planned, self._settings.lease or LEASE_ROUNDS
        position.planned += count
        restart = done == position.undone
        evaluate = not self._estimates and self._ends_window(position.planned)
        options = MinibatchOptions(
            rate, self._dual_share, self._shift, restart, evaluate, position.starts_differ
        )
        base = position.anchor if restart else done
        return Plan(done + 1, (self._beta(rate),) * count, base, options.dump())

    def judge(self, plan: Plan, reports: Array) -> Judgement:
        """Read a lease's `MinibatchMeasures`, stacked as agents × rounds × `MEASURE_COUNT`."""
        position, plateau = self._state.position, self._state.plateau
        position.judged = plan.last
        with np.errstate(all="ignore"):
            table = reports.sum(axis=0)
            finite = np.abs(table).max() < HUGE
        # Each field is a column: the sum over agents, for each round.
        totals: Any = MinibatchMeasures._make(table.T[: len(MinibatchMeasures._fields)])
        evaluated = MinibatchOptions.load(plan.step_options).evaluate
        history = self._history(plan, totals, evaluated)
        if plan.last <= position.undone:
            return Judgement(history, sound=False)
        if not finite:
            return self._blown_up(
                plan, history, blame_not_finite(reports, plan.first, self._agents)
            )
        if trouble := self._watch_gradients(plan, float(totals.squared_gradient.mean())):
            return self._blown_up(plan, history, trouble)
        self._state.rate.observe(
            float(totals.curvature.mean()) / len(self._agents),
            reach_of(float(totals.size[-1]), float(totals.scaled_gradient.mean())),
            rounds=len(plan.betas),
            age=plan.last - position.began,
        )
        if self._estimates or evaluated:
            plateau.add(totals.objective if self._estimates else totals.objective[-1:])
        if evaluated or (self._estimates and self._ends_window(plan.last)):
            if plateau.close(plan.last, age=plan.last - position.began):
                self._state.rate.halve()
            if plateau.reached and self._settings.tolerance != 0:
                return self._on_plateau(history, totals)
        return Judgement(history, sound=True)

    def explain_limit(self) -> str:
        """What a run that hit the round limit saw, and what to try."""
        position = self._state.position
        advice = "raise stop.max_rounds to train further"
        if position.judged <= position.undone:
            return f"the last rounds blew up, so the result is from before them; {advice}"
        return (
            f"ran {position.judged} rounds and reached no plateau; {advice}, or set "
            f"stop.tolerance to 0 to ask for just these rounds{self._warnings()}"
        )

    def dump(self) -> dict[str, Any]:
        """All that the controller has learnt, as JSON of bounded size."""
        state = self._state
        return (
            stored.STOCHASTIC_POSITION.dump(state.position)
            | stored.RATE.dump(state.rate)
            | stored.PLATEAU.dump(state.plateau)
        )

    def load(self, dumped: dict[str, Any]) -> None:
        """Carry on from a `dump` of a controller that had the same arguments."""
        self._state = StochasticState(
            stored.STOCHASTIC_POSITION.load(Position, dumped),
            stored.RATE.load(LearningRate, dumped),
            stored.PLATEAU.load(Plateau, dumped),
        )

    def restart(self, round_: int, *, warm: bool, beta: float | None = None) -> None:
        """Have a new controller begin after `round_`. β follows the rate, so none is carried."""
        position = self._state.position
        position.planned = position.judged = position.anchor = round_
        self._state.plateau.changed_at = position.began = round_
        if warm or round_:
            # What the profiles measured at x⁰ says little about the points that agents now hold.
            position.peak, position.window_end, position.starts_differ = 0.0, round_, True

    def _rate(self) -> float:
        settings, rate = self._minibatches, self._state.rate.current
        if not settings.accelerated:
            return settings.learning_rate or _WITHOUT_MOMENTUM * rate
        return rate * min(1.0, _FULL_STEPS / settings.local_steps)

    def _beta(self, rate: float) -> float:
        if isinstance(self._settings.beta, float | int):
            return float(self._settings.beta)
        return COUPLING / (2.0 * self._mean_degree * rate * self._minibatches.local_steps)

    def _ends_window(self, round_: int) -> bool:
        position = self._state.position
        if round_ < position.window_end:
            return False
        position.window_end = position.began + next_window_end(round_ - position.began)
        return True

    def _history(self, plan: Plan, totals: Any, evaluated: bool) -> Array:
        """Without estimates, a lease shows the objective as it was last evaluated."""
        count, objective = len(plan.betas), totals.objective
        if not self._estimates:
            objective = np.full(count, objective[-1] if evaluated else self._state.plateau.level)
        rounds = np.arange(plan.first, plan.last + 1)
        errors, potentials = np.abs(totals.violation) ** 0.5, np.full(count, math.nan)
        return np.column_stack([rounds, plan.betas, objective, totals.gap, errors, potentials])

    def _watch_gradients(self, plan: Plan, squared: float) -> str:
        """Move the anchor up after a calm lease. Returns what is wrong, if anything."""
        position = self._state.position
        peak = position.peak or squared
        if squared > (AUTO_BLOW_UP if self._is_auto else GIVEN_BLOW_UP) * peak:
            return f"the gradients grew {(squared / peak) ** 0.5:.3g} times by round {plan.last}"
        # The lease's end may be a step into trouble that its gradients don't show yet.
        if squared <= CALM * peak and plan.base > position.anchor:
            position.anchor, position.rollbacks = plan.base, 0
        position.peak = min(max(peak, squared), _PEAK_GROWTH ** min(len(plan.betas), 5) * peak)
        return ""

    def _blown_up(self, plan: Plan, history: Array, trouble: str) -> Judgement:
        position, rate = (
            self._state.position,
            MinibatchOptions.load(plan.step_options).learning_rate,
        )
        if not self._is_auto:
            advice = "lower algorithm.learning_rate or set it to auto"
        elif position.rollbacks >= ROLLBACKS_MAX:
            advice = "going back and lowering it did not help, so check the objective and its data"
        else:
            position.undone, position.rollbacks = position.planned, position.rollbacks + 1
            self._state.rate.cut()
            return Judgement(history, sound=False)
        message = f"{trouble}, at a learning rate of {rate:.3g}; {advice}"
        return Judgement(history, False, "diverged", message)

    def _on_plateau(self, history: Array, totals: Any) -> Judgement:
        plateau = self._state.plateau
        gain, size = plateau.start - plateau.level, abs(plateau.start)
        if gain < -size:
            message = (
                f"the objective rose from {plateau.start:.3g} to about {plateau.level:.3g} and "
                "stayed there; leave algorithm.learning_rate and algorithm.beta at auto, and "
                "check that sample_gradient estimates the gradient of `value`"
            )
            return Judgement(history, True, "diverged", message)
        message = (
            f"the objective has not improved since round {plateau.changed_at}; minibatches "
            "cannot show that this is a stationary point"
        )
        if gain <= _NO_GAIN * size:
            message += (
                f"; it is no better than at the start ({plateau.start:.3g}), so unless that was "
                "a trained model, this one has learnt nothing"
            )
        if totals.violation[-1] > _DISAGREEMENT**2 * totals.size[-1] > 0.0:
            share = (totals.violation[-1] / totals.size[-1]) ** 0.5
            message += f"; the agents' iterates still differ by {share:.0%} of their size"
        return Judgement(history, True, "plateau", message + self._warnings())

    def _warnings(self) -> str:
        text = ""
        if self._settings.tolerance:
            text += "; stop.tolerance was not used, as the gap is mostly the minibatches' noise"
        if self._frozen_differ:
            text += "; the agents' frozen parameters or buffers differ, so their models do too"
        if self._ignores_batch_size:
            text += "; algorithm.batch_size was not used, as sample_gradient draws its own rows"
        return text


def _facts(profiles: Sequence[Profile]) -> list[StartFacts]:
    return [StartFacts.load(profile.facts) for profile in profiles]


def _first_state(facts: Sequence[StartFacts]) -> StochasticState:
    curvatures = [own.curvature for own in facts]
    # The sharpest agent must get through round 1, before it has measured its own limit.
    curvature = max(sum(curvatures) / len(facts), max(curvatures) / 4.0) or 1.0
    reach = reach_of(sum(own.size for own in facts), sum(own.scaled_gradient for own in facts))
    value = sum(own.value for own in facts)
    peak = sum(own.squared_gradient for own in facts)
    return StochasticState(
        Position(peak, starts_differ=len({own.start_checksum for own in facts}) > 1),
        LearningRate.first(curvature, reach),
        Plateau(value, value),
    )
