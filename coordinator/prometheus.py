"""A run's status in Prometheus's text format."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coordinator.machine import Phase
from coordinator.status import AgentState, LinkState, RunStatus

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def exposition(status: RunStatus) -> bytes:
    return generate_latest(_Snapshot(status))


@dataclass
class _Snapshot(Collector):
    status: RunStatus

    def collect(self) -> Iterator[Metric]:
        yield from _of_run(self.status)
        yield from _of_agents(self.status)
        yield from _of_time(self.status)


def _of_run(run: RunStatus) -> Iterator[Metric]:
    for name, meaning, value in (
        ("round", "The last round judged; a recovery takes it back.", run.round),
        ("run_seconds", "Time since the first round.", run.seconds),
        ("seconds_left", "An estimate of the time until the run ends.", run.seconds_left),
        ("objective", "The sum of the agents' objectives.", run.objective),
        ("gap", "The optimality gap Q.", run.gap),
        ("consensus_error", "The norm of Ax - b.", run.consensus_error),
        ("beta", "The penalty parameter.", run.beta),
    ):
        yield GaugeMetricFamily(f"proxmesh_{name}", meaning, value)
    phases = {phase.value: float(phase is run.phase) for phase in Phase}
    yield _gauges("phase", "1 for the phase that the run is in.", "phase", phases)
    yield CounterMetricFamily("proxmesh_restarts", "Processes that came back.", run.restarts)
    faults = CounterMetricFamily("proxmesh_faults", "Injected faults that fired.", labels=["kind"])
    for kind, count in run.faults.items():
        faults.add_metric([kind], count)
    yield faults


def _of_agents(run: RunStatus) -> Iterator[Metric]:
    agents = Counter(dict.fromkeys(get_args(AgentState), 0))
    agents.update(agent.state for agent in run.agents)
    yield _gauges("agents", "Agents in each state.", "state", agents)
    edges = {
        frozenset((agent.id, other)): state
        for agent in run.agents
        for other, state in agent.links.items()
    }
    links = Counter(dict.fromkeys(get_args(LinkState), 0))
    links.update(edges.values())
    yield _gauges("links", "Links in each state.", "state", links)
    for name, meaning, field in (
        ("lag_rounds", "Rounds behind the foremost agent.", "lag"),
        ("busy_seconds", "Time inside a step that still runs.", "busy"),
        ("silent_seconds", "Time since the agent was last heard.", "silent"),
    ):
        values = {agent.id: getattr(agent, field) for agent in run.agents}
        yield _gauges(f"agent_{name}", meaning, "agent", values)
    slowest = {} if run.straggler is None else {run.straggler: 1}
    yield _gauges("straggler", "1 for the slowest agent.", "agent", slowest)


def _of_time(run: RunStatus) -> Iterator[Metric]:
    meaning = "The share of recent time that the agent or the link which sets the pace takes."
    labels = ["agent", "neighbour", "cause"]
    share = GaugeMetricFamily("proxmesh_bottleneck_share", meaning, labels=labels)
    if run.bottleneck:
        ends = run.bottleneck.get("edge") or [run.bottleneck["agent"], ""]
        share.add_metric([*ends, str(run.bottleneck_cause)], run.bottleneck["share"])
    yield share
    yield CounterMetricFamily("proxmesh_sent_bytes", "Sent between agents.", run.bytes_sent)
    computing, waiting, sent = (
        CounterMetricFamily(f"proxmesh_{name}", meaning, labels=labels[:count])
        for name, meaning, count in (
            ("agent_computing_seconds", "Time spent on steps.", 1),
            ("link_waiting_seconds", "Time for which the agent waited for the neighbour.", 2),
            ("link_sent_bytes", "Sent by the agent to the neighbour.", 2),
        )
    )
    for agent in run.agents:
        computing.add_metric([agent.id], agent.computing)
        for neighbour, seconds in agent.waiting.items():
            waiting.add_metric([agent.id, neighbour], seconds)
        for neighbour, count in agent.bytes_sent.items():
            sent.add_metric([agent.id, neighbour], count)
    yield from (computing, waiting, sent)


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"proxmesh_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
