"""How an agent comes by its share of the problem, without knowing of tables or files."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Protocol

from protocol.limits import ITERATE_NUMBERS_MAX
from protocol.messages import Share, Welcome
from protocol.summary import Pooled, Summary
from proxpda.agent import Agent
from proxpda.errors import InputError
from proxpda.objective import Objective
from proxpda.steps import LocalProblem, profile


class Source(Protocol):
    """Handed to the agent by whoever starts it. Both methods may raise `InputError`."""

    def summarize(self, problem: Mapping[str, Any]) -> Summary | None: ...

    def build(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled | None
    ) -> LocalProblem: ...


class Workload:
    """One run's share. It is built once, however often the agent has to join again."""

    def __init__(self, agent: str, source: Source, welcome: Welcome) -> None:
        self.welcome = welcome
        self.summary = source.summarize(welcome.problem)
        self._agent = Agent(agent, welcome.index, welcome.count, welcome.seed)
        self._source = source
        self._built: tuple[Pooled | None, LocalProblem, Share] | None = None

    def build(self, pooled: Pooled | None) -> None:
        if self._built is not None and self._built[0] == pooled:
            return
        local = self._source.build(self.welcome.problem, self._agent, pooled)
        profiled = profile(local)
        share = Share(**asdict(profiled) | {"facts": profiled.facts | _fingerprint(local)})
        numbers = max(share.dim, share.payload_max)
        if numbers > ITERATE_NUMBERS_MAX:
            raise InputError(
                f"an iterate of {numbers:,} numbers is over the limit of "
                f"{ITERATE_NUMBERS_MAX:,}; use fewer features or variables"
            )
        self._built = pooled, local, share

    @property
    def local(self) -> LocalProblem:
        assert self._built is not None
        return self._built[1]

    @property
    def share(self) -> Share:
        assert self._built is not None
        return self._built[2]


def _fingerprint(local: LocalProblem) -> dict[str, float]:
    """f_i(x⁰), which tells a changed objective on a restart where its curvature would not."""
    objective = getattr(local, "objective", local)
    if not isinstance(objective, Objective):
        return {}
    value = float(objective.value(objective.start))
    return {"start_value": value} if math.isfinite(value) else {}
