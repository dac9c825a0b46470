"""Plans each lease and judges its reports."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from proxpda.arrays import Array
from proxpda.methods import Method
from proxpda.pilot.plan import Judgement, Network, Plan, Schedule, Settings
from proxpda.pilot.survey import survey
from proxpda.steps.base import Profile
from proxpda.steps.measures import Measures


@dataclass
class _Memory:
    beta: float
    planned: int = 0
    judged: int = 0
    changed: int = 0
    first_gap: float = 0.0
    first_force: float = 0.0
    first_size: float = 0.0
    gap: float = 0.0


class Pilot:
    def __init__(self, settings: Settings, profiles: Sequence[Profile], network: Network) -> None:
        self._settings = settings
        self._survey = survey(settings, profiles, network)
        self.method: Method = self._survey.method
        self.beta_theory: float | None = self._survey.beta_theory
        beta = settings.beta
        self.beta_start: float = (
            beta.start
            if isinstance(beta, Schedule)
            else self._survey.beta_auto
            if beta == "auto"
            else (self.beta_theory or 0.0)
            if beta == "theory"
            else float(beta)
        )
        self._memory = _Memory(self.beta_start)

    @property
    def anchors(self) -> tuple[int, ...]:
        return ()

    def plan(self) -> Plan:
        memory, beta = self._memory, self._settings.beta
        first = memory.planned + 1
        memory.planned += self._settings.lease or 10
        growth = 0.01 * memory.beta * self.method.increasing
        rule = beta if isinstance(beta, Schedule) else Schedule(memory.beta, growth)
        betas = tuple(
            rule.start + rule.increment * r**rule.power for r in range(first - 1, memory.planned)
        )
        return Plan(first, betas, first - 1, {"potential": 1.0})

    def judge(self, plan: Plan, reports: Array) -> Judgement:
        memory = self._memory
        memory.judged = plan.last
        totals = reports.sum(0)
        betas = np.array(plan.betas)
        c = self._survey.potential_weight or math.nan
        potential = (
            totals[:, 0] + totals[:, 5] + betas / 2 * ((1 + c) * totals[:, 2] + c * totals[:, 4])
        )
        history = np.column_stack(
            [
                np.arange(plan.first, plan.last + 1),
                betas,
                totals[:, 0],
                totals[:, 1],
                np.sqrt(totals[:, 2]),
                potential,
            ]
        )
        if not np.isfinite(totals).all():
            offset, agent = np.argwhere(~(np.abs(reports) < 1e300).all(2).T)[0]
            return Judgement(
                history,
                False,
                "diverged",
                f"agent {self._survey.agents[agent]} was not finite in round {plan.first + offset}",
            )
        end = Measures(*totals[-1].tolist())
        memory.gap = end.gap
        if plan.first == 1:
            memory.first_force, memory.first_size = end.force + float(totals[0, 3]), end.size
        tolerance = self._settings.tolerance
        if (
            end.gap < tolerance
            if tolerance is not None
            else end.stationarity <= 1e-16 * max(end.force, memory.first_force)
            and end.violation + end.move <= 1e-16 * max(end.size, memory.first_size)
        ):
            return Judgement(history, True, "converged", f"converged in round {plan.last}")
        if (
            self._settings.beta == "auto"
            and plan.first > memory.changed
            and end.move > 0
            and end.violation > 0
        ):
            ratio = math.sqrt(end.violation / end.move)
            if not 0.5 <= ratio <= 2:
                floor = (
                    self._survey.beta_auto if self.method.linearised else self._survey.beta_floor
                )
                memory.beta = max(floor, memory.beta * min(max(ratio, 0.25), 4) ** 0.7)
                memory.changed = memory.planned + memory.planned // 10
        return Judgement(history, True)

    def explain_limit(self) -> str:
        return f"the gap was {self._memory.gap:.3g}; raise stop.max_rounds"

    def dump(self) -> dict[str, Any]:
        return asdict(self._memory)

    def load(self, dumped: dict[str, Any]) -> None:
        self._memory = _Memory(**dumped)

    def regroup(self, profiles: Sequence[Profile], network: Network) -> None:
        self._survey = survey(self._settings, profiles, network)
        self._memory.planned = self._memory.judged
