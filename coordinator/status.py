"""The run at this moment, as /status, /metrics and the dashboard tell it."""

import math
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field

from coordinator.accounts import AgentAccount
from coordinator.bottleneck import Cause
from coordinator.change_log import ChangeState
from coordinator.forecast import rounds_left
from coordinator.machine import CoordinatorMachine, Phase
from coordinator.roster import AgentRecord, Stage
from protocol import exits
from protocol.messages import Heartbeat
from protocol.model import FrozenModel
from proxpda.control.plan import HISTORY_COLUMNS

AgentState = Literal[
    "absent",
    "joining",
    "ready",
    "running",
    "busy",
    "silent",
    "down",
    "lost",
    "done",
    "stopped",
    "waiting",
    "left",
]
LinkState = Literal["up", "waiting", "down"]

FIGURES = ("gap", "consensus_error", "objective", "beta")
_GONE = ("absent", "down", "lost", "waiting", "left")


class AgentStatus(FrozenModel):
    id: str
    state: AgentState
    #: The last round that it is known to have reached, and how far the foremost agent is ahead.
    round: int
    lag: int
    #: Seconds inside a step that still runs.
    busy: float
    #: Seconds of recent computing; older work counts less.
    work: float
    #: Seconds since it was last heard.
    silent: float
    address: str | None
    #: Neighbour → the state of the link to it.
    links: dict[str, LinkState]
    #: Since this coordinator started: seconds of computing, and for each neighbour the seconds
    #: of waiting for it and the bytes sent to it.
    computing: float = 0.0
    waiting: dict[str, float] = Field(default_factory=dict)
    bytes_sent: dict[str, int] = Field(default_factory=dict)
    #: Whether it has a link to the coordinator.
    connected: bool = True


class ChangeStatus(FrozenModel):
    #: As in the run file. Its `at_round` means nothing while it is only `requested`.
    change: dict[str, Any]
    state: ChangeState
    #: Counts operators' changes and losses from 1. A change of the run file has 0.
    number: int
    reason: str
    #: Whether a crash of the coordinator would leave it as it is.
    journaled: bool


class RunStatus(FrozenModel):
    run: str
    phase: Phase
    #: As in result.json, once the run is over.
    status: str | None
    message: str | None
    method: str | None
    epoch: int
    round: int
    max_rounds: int
    seconds: float
    #: None before the first lease has passed, and where a figure is not finite.
    objective: float | None
    gap: float | None
    consensus_error: float | None
    beta: float | None
    faults: dict[str, int]
    restarts: int
    #: The id of the agent that is silent longest, or deepest in a long step, or computes longest.
    straggler: str | None
    #: As in result.json, but of the last few seconds until the run is over.
    bottleneck: dict[str, Any] | None = None
    bottleneck_cause: Cause | None = None
    bytes_sent: int = 0
    #: Estimates; None where the gap shows no trend, or no rounds are running.
    rounds_left: int | None = None
    seconds_left: float | None = None
    agents: list[AgentStatus]
    changes: tuple[ChangeStatus, ...] = ()
    #: Agents that have dialled with the run's secret, and that nobody has admitted.
    unadmitted: tuple[str, ...] = ()


def run_status(machine: CoordinatorMachine) -> RunStatus:
    ended, agents = machine.conclusion, list(_agents(machine))
    return RunStatus(
        run=machine.run,
        phase=machine.phase,
        status=ended.finish.status if ended else None,
        message=ended.finish.message if ended else None,
        method=str(machine.clock.controller.method) if machine.clock else None,
        epoch=machine.epoch,
        round=ended.rounds if ended else machine.round,
        max_rounds=machine.config.max_rounds,
        seconds=ended.seconds if ended else machine.seconds,
        **_figures(machine),
        faults=dict(machine.fault_scheduler.counts),
        restarts=machine.fault_scheduler.restarts,
        straggler=_straggler(machine, agents),
        **_pace(machine),
        agents=agents,
        changes=tuple(_changes(machine)),
        unadmitted=tuple(sorted(machine.strangers)),
    )


def _pace(machine: CoordinatorMachine) -> dict[str, Any]:
    accounts, config = machine.accounts, machine.config
    totals = accounts.whole_run if machine.conclusion else accounts.recent.totals()
    pace: dict[str, Any] = {"bytes_sent": accounts.bytes_sent}
    if bottleneck := totals.bottleneck():
        pace |= {"bottleneck": bottleneck.document(), "bottleneck_cause": bottleneck.cause}
    if machine.phase is Phase.RUNNING and totals.rounds:
        # A change starts the gap's fall anew, so nothing is known of the rounds after the next.
        began, tolerance = machine.generation.round, config.settings.tolerance
        gaps = machine.history.rows[began : machine.round, HISTORY_COLUMNS.index("gap")]
        unknown = tolerance != 0 and machine.change_log.next_round is not None
        left = None if unknown else rounds_left(gaps, tolerance, config.max_rounds - began)
        if left is not None:
            seconds = left * max(totals.seconds / totals.rounds, machine.pace)
            pace |= {"rounds_left": left, "seconds_left": round(seconds, 1)}
    return pace


def _changes(machine: CoordinatorMachine) -> Iterator[ChangeStatus]:
    for record in machine.change_log.records:
        yield ChangeStatus(
            change=record.change.document(),
            state=record.state,
            number=record.number,
            reason=record.reason,
            journaled=not record.number or machine.journal_writer.has(record),
        )


def _straggler(machine: CoordinatorMachine, agents: list[AgentStatus]) -> str | None:
    """A frozen agent reports no long step, but holds the run up more than any that computes."""
    silent = [agent for agent in agents if agent.state == "silent"]
    if silent:
        return max(silent, key=lambda agent: agent.silent).id
    gone = {agent.id for agent in agents if agent.state in _GONE}
    slowest = machine.roster.straggler(ignored=gone)
    return slowest.id if slowest else None


def _figures(machine: CoordinatorMachine) -> dict[str, float | None]:
    rows = machine.history.rows[: machine.round]
    row = machine.conclusion.row if machine.conclusion else rows[-1] if len(rows) else None
    if row is None:
        return dict.fromkeys(FIGURES)
    named = dict(zip(HISTORY_COLUMNS, row.tolist(), strict=True))
    return {name: named[name] if math.isfinite(named[name]) else None for name in FIGURES}


def _agents(machine: CoordinatorMachine) -> Iterator[AgentStatus]:
    records = {name: one for name, one in machine.roster.records.items() if machine.expects(name)}
    heartbeats = {
        name: record.heartbeat
        for name, record in records.items()
        if record.heartbeat
        and (record.heartbeat.epoch == machine.epoch or record.heartbeat.standby)
        and machine.phase is Phase.RUNNING
    }
    states = {
        name: _state(machine, record, heartbeats.get(name)) for name, record in records.items()
    }
    rounds = {
        name: max(record.reported, heartbeats[name].sent if name in heartbeats else 0)
        for name, record in records.items()
    }
    if machine.conclusion:  # Agents run ahead of the judging, and those rounds did not count.
        rounds = {name: min(at, machine.conclusion.rounds) for name, at in rounds.items()}
    foremost = max(rounds[name] for name in machine.roster.active)

    def link(one: str, other: str) -> LinkState:
        if not {states[one], states[other]}.isdisjoint(_GONE):
            return "down"
        state: LinkState = "up"
        for near, far in ((one, other), (other, one)):
            # A heartbeat is a second old at worst, and later rounds prove the link well again.
            if (heartbeat := heartbeats.get(near)) and heartbeat.sent >= rounds[near]:
                if far in heartbeat.unlinked:
                    return "down"
                if far in heartbeat.waiting and states[far] in ("busy", "silent"):
                    state = "waiting"
        return state

    for name, record in records.items():
        yield AgentStatus(
            id=name,
            state=states[name],
            round=rounds[name],
            lag=0 if states[name] in ("waiting", "left") else max(0, foremost - rounds[name]),
            busy=round(heartbeats[name].busy, 3) if name in heartbeats else 0.0,
            work=round(record.work, 6),
            silent=round(record.silent_seconds, 1),
            address=str(record.hello.address) if record.hello else None,
            links={other: link(name, other) for other in record.neighbours},
            **machine.accounts.agents.get(name, AgentAccount()).document(),
            connected=record.stage is not Stage.ABSENT,
        )


def _state(
    machine: CoordinatorMachine, record: AgentRecord, heartbeat: Heartbeat | None
) -> AgentState:
    if record.id not in machine.roster.active:
        if machine.change_log.joining(record.id):
            return "waiting"
        return "lost" if record.id in machine.roster.lost else "left"
    if machine.conclusion:
        if record.id in machine.conclusion.lost:
            return "lost"
        is_whole = machine.conclusion.finish.status in exits.FINISHED
        return "absent" if not record.hello else "done" if is_whole else "stopped"
    if record.stage <= Stage.PARKED:
        return "down" if record.hello else "absent"
    if record.is_silent:
        return "silent"
    if record.stage < Stage.READY:
        return "joining"
    if machine.phase is Phase.GATHERING:
        return "ready"
    return "busy" if heartbeat and heartbeat.busy else "running"
