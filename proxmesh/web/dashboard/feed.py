"""What viewers are sent. An update is whole, so a viewer may miss any of them."""

import math
import time
from collections.abc import Callable
from typing import Any

from coordinator.machine import CoordinatorMachine
from coordinator.status import AgentStatus, run_status
from protocol import exits
from proxmesh.data.topology import Topology
from proxmesh.results.events import Timeline
from proxmesh.web.dashboard.controls import DELAY_MS, Controls, can_be_struck, is_willing
from proxmesh.web.dashboard.graph import DrawnGraph
from proxmesh.web.pages.document import compact_json
from proxmesh.web.pages.thinning import curves
from proxpda.control.plan import HISTORY_COLUMNS

UPDATE_SECONDS = 0.25
#: Updates come less often where making them would take more than this share of the time.
_TIME_SHARE_MAX = 0.02
_POINTS_MAX = 600
#: As in inspector.js.
_LINKS_LISTED_MAX = 100
_AGENT_FIELDS = ("state", "round", "lag", "busy", "silent", "address", "computing")


class Feed:
    def __init__(
        self,
        machine: CoordinatorMachine,
        topology: Topology,
        timeline: Timeline,
        controls: Controls,
        has_report: Callable[[], bool],
    ) -> None:
        self._machine, self._graph = machine, DrawnGraph(topology)
        self._timeline, self._controls, self._has_report = timeline, controls, has_report
        self._update, self._stale_at = "", -math.inf
        self._phase = machine.phase
        #: What seldom changes. Each update fits the greeting as it is when the update is made.
        self.greeting = self._greet()

    def _greet(self) -> str:
        return compact_json(
            {
                "type": "greeting",
                "topology": self._graph.document(),
                "problem": self._machine.config.problem.get("kind"),
                "allows_faults": self._controls.allows_faults,
                "allows_pace": self._controls.allows_pace,
                "fault_seconds": self._controls.fault_seconds,
                "delay_ms": DELAY_MS,
            }
        )

    def update(self) -> str:
        """The run as it stands; all viewers share the work of making it."""
        if time.monotonic() >= self._stale_at or self._phase is not self._machine.phase:
            began = time.thread_time()
            self._update, self._phase = compact_json(self._describe()), self._machine.phase
            cost = time.thread_time() - began
            self._stale_at = time.monotonic() + max(0.9 * UPDATE_SECONDS, cost / _TIME_SHARE_MAX)
        return self._update

    def _describe(self) -> dict[str, Any]:
        machine, ended = self._machine, self._machine.conclusion
        status = run_status(machine)
        if self._graph.extend(status):
            self.greeting = self._greet()
        known = {agent.id: agent for agent in status.agents}
        agents = [known.get(name) or _turned_away(name) for name in self._graph.agents]
        history = dict(zip(HISTORY_COLUMNS, machine.history.rows[: machine.round].T, strict=True))
        return {
            "type": "update",
            **status.model_dump(mode="json", exclude={"agents", "changes"}),
            "success": bool(ended and ended.finish.exit_status == exits.SUCCESS),
            "has_report": self._has_report(),
            "pace": machine.pace,
            "agents": self._columns(agents),
            **self._links(agents),
            "curves": curves(history, _POINTS_MAX),
            "events": self._timeline.entries,
        }

    def _columns(self, agents: list[AgentStatus]) -> dict[str, list[Any]]:
        columns = {name: [getattr(each, name) for each in agents] for name in _AGENT_FIELDS}
        for name in ("waiting", "bytes_sent"):
            columns[name] = [
                [round(getattr(each, name).get(j, 0), 1) for j in others[:_LINKS_LISTED_MAX]]
                for each, others in zip(agents, self._graph.neighbours, strict=True)
            ]
        records = [self._machine.roster.active.get(each.id) for each in agents]
        columns["willing"] = [record is not None and is_willing(record) for record in records]
        columns["strikable"] = [record is not None and can_be_struck(record) for record in records]
        return columns

    def _links(self, agents: list[AgentStatus]) -> dict[str, Any]:
        """By position among the edges: the links that are not up, and those that are delayed."""
        troubled, delayed = {}, []
        for edge, (i, j) in enumerate(self._graph.edges):
            one, other = agents[i], agents[j]
            state = one.links.get(other.id) or _unlinked({one.state, other.state})
            if state != "up":
                troubled[edge] = state
            pair = min(one.id, other.id), max(one.id, other.id)
            if pair in self._controls.delayed and other.id in one.links:
                delayed.append(edge)
        return {"links": troubled, "delayed": delayed}


def _unlinked(states: set[str]) -> str:
    """How to draw a link that the graph lacks now, from the states of its ends."""
    if "left" in states:
        return "none"
    return "planned" if "waiting" in states else "down" if "lost" in states else "none"


def _turned_away(agent: str) -> AgentStatus:
    """An agent whose join was refused, which the status no longer lists."""
    return AgentStatus(
        id=agent, state="left", round=0, lag=0, busy=0, work=0, silent=0, address=None, links={}
    )
