"""How an agent comes by its share of the problem, without knowing of tables or files."""

import hashlib
import logging
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Protocol

from protocol.limits import ITERATE_NUMBERS_MAX
from protocol.messages import Evaluate, Evaluation, Share, Welcome
from protocol.summary import ColumnStatistics, Pooled, Summary
from proxpda.agent import Agent
from proxpda.errors import InputError, ObjectiveError
from proxpda.forms import LocalProblem
from proxpda.objective import Objective
from proxpda.registry import method_for
from proxpda.steps.base import Neighbourhood, State, Step
from proxpda.steps.facts import Facts
from proxpda.steps.stochastic.settings import MinibatchSettings

log = logging.getLogger(__name__)

#: scrypt's cost. It takes a MiB and some milliseconds, and every agent of a run pays it once.
_SCRYPT_COST = 2**10
#: Changed rows pass once in 2⁴⁰ times.
_FINGERPRINT_BYTES = 5


class Source(Protocol):
    """Handed to the agent by whoever starts it. Each method may raise `InputError`."""

    def summarize(self, problem: Mapping[str, Any], agent: Agent) -> Summary | None: ...

    def build(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled | None
    ) -> LocalProblem: ...

    def measure(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled
    ) -> ColumnStatistics | None: ...

    def evaluate(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled, request: Evaluate
    ) -> Evaluation: ...


class Workload:
    """One run's share. It is built once, however often the agent has to join again."""

    def __init__(self, agent: str, source: Source, welcome: Welcome) -> None:
        self.welcome = welcome
        self._agent = Agent(agent, welcome.index, welcome.count, welcome.seed)
        summary = source.summarize(welcome.problem, self._agent)
        self.summary = summary and _with_fingerprint(summary, salt=f"{welcome.run}/{agent}")
        self.statistics: ColumnStatistics | None = None
        given = welcome.minibatches.model_dump() if welcome.minibatches else {}
        self._minibatches = MinibatchSettings(**given)
        self._source = source
        self._built: tuple[Pooled | None, LocalProblem, Share] | None = None

    def build(self, pooled: Pooled | None) -> None:
        if self._built is not None and self._built[0] == pooled:
            return
        local = self._source.build(self.welcome.problem, self._agent, pooled)
        method = method_for(local, self.welcome.method)
        profiled = method.profile(local, self._agent, self._minibatches)
        share = Share(**asdict(profiled) | {"facts": profiled.facts | _start_value(local).dump()})
        numbers = max(share.dim, share.shared_dim)
        if numbers > ITERATE_NUMBERS_MAX:
            raise InputError(
                f"an iterate of {numbers:,} numbers is over the limit of "
                f"{ITERATE_NUMBERS_MAX:,}; use fewer features or variables"
            )
        self.statistics = (
            self._source.measure(self.welcome.problem, self._agent, pooled) if pooled else None
        )
        self._built = pooled, local, share

    def make_step(self, method: str, place: Neighbourhood, point: State | None) -> Step:
        chosen = method_for(self.local, method)
        return chosen.make_step(self.local, place, self._agent, self._minibatches, point)

    def evaluate(self, request: Evaluate) -> Evaluation:
        assert self.pooled is not None
        return self._source.evaluate(self.welcome.problem, self._agent, self.pooled, request)

    @property
    def pooled(self) -> Pooled | None:
        return None if self._built is None else self._built[0]

    @property
    def local(self) -> LocalProblem:
        assert self._built is not None
        return self._built[1]

    @property
    def share(self) -> Share:
        assert self._built is not None
        return self._built[2]


def explain(error: BaseException | None) -> str:
    """What the coordinator is told of an error in the agent's data or objective."""
    log.debug("a step failed", exc_info=error)
    ours = isinstance(error, InputError | ObjectiveError)
    return str(error) if ours else f"{type(error).__name__}: {error}"


def _with_fingerprint(summary: Summary, salt: str) -> Summary:
    """A slow hash makes guessing rows dear, and the salt keeps two runs from being compared."""
    fingerprint = hashlib.scrypt(
        summary.digest, salt=salt.encode(), n=_SCRYPT_COST, r=8, p=1, dklen=_FINGERPRINT_BYTES
    )
    return summary.model_copy(update={"digest": b"", "fingerprint": fingerprint.hex()})


def _start_value(local: LocalProblem) -> Facts:
    objective = getattr(local, "objective", local)
    if not isinstance(objective, Objective):
        return Facts()
    value = float(objective.value(objective.start))
    return Facts(start_value=value if math.isfinite(value) else None)
