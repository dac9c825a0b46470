"""Carries an agent's share to a process that this one starts."""

import pickle
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import cloudpickle

from node_service.workload import Source
from protocol.messages import Evaluate, Evaluation
from protocol.summary import ColumnStatistics, Pooled, Summary
from proxmesh.runtime.backends.array_file import ArrayFile, Span
from proxpda.agent import Agent
from proxpda.errors import InputError
from proxpda.forms import LocalProblem


class PackedSource:
    """Unpacked only by the agent: a user's libraries may not survive a fork."""

    def __init__(self, agent: str, source: Source, arrays: ArrayFile | None = None) -> None:
        self._arrays = arrays
        self._spans: list[Span] = []
        try:
            self._packed = cloudpickle.dumps(source, 5, buffer_callback=self._stays_inside)
        except Exception as error:
            raise InputError(
                f"the objective of agent {agent!r} cannot be sent to another process ({error}); "
                'take open files and locks out of it, or use backend="sim"'
            ) from error

    def _stays_inside(self, buffer: pickle.PickleBuffer) -> bool:
        if span := self._arrays and self._arrays.add(buffer):
            self._spans.append(span)
        return span is None

    def unpack(self) -> Any:
        views = [self._arrays.view(span) for span in self._spans] if self._arrays else []
        return cloudpickle.loads(self._packed, buffers=views)

    @cached_property
    def _source(self) -> Source:
        source: Source = self.unpack()
        return source

    def summarize(self, problem: Mapping[str, Any], agent: Agent) -> Summary | None:
        return self._source.summarize(problem, agent)

    def build(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled | None
    ) -> LocalProblem:
        return self._source.build(problem, agent, pooled)

    def measure(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled
    ) -> ColumnStatistics | None:
        return self._source.measure(problem, agent, pooled)

    def evaluate(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled, request: Evaluate
    ) -> Evaluation:
        return self._source.evaluate(problem, agent, pooled, request)
