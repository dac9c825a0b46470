"""What viewers are sent. An update is whole, so a viewer may miss any of them."""

import math
import time
from typing import Any

from coordinator.machine import CoordinatorMachine
from coordinator.status import RunStatus, run_status
from protocol import exits
from proxmesh.data.topology import Topology
from proxmesh.results.events import Timeline
from proxmesh.web.dashboard.controls import DELAY_MS, Controls, can_be_struck, is_willing
from proxmesh.web.pages.document import compact_json
from proxmesh.web.pages.thinning import curves
from proxpda.control.plan import HISTORY_COLUMNS

UPDATE_SECONDS = 0.25
#: Updates come less often where making them would take more than this share of the time.
_TIME_SHARE_MAX = 0.02
_POINTS_MAX = 600
_AGENT_FIELDS = ("state", "round", "lag", "busy", "work", "silent", "address", "computing")


class Feed:
    def __init__(
        self,
        machine: CoordinatorMachine,
        topology: Topology,
        timeline: Timeline,
        controls: Controls,
    ) -> None:
        self._machine, self._topology = machine, topology
        self._timeline, self._controls = timeline, controls
        self._update, self._stale_at = "", -math.inf
        self._phase = machine.phase
        self._neighbours: list[list[str]] = [[] for _ in topology.agents]
        for i, j in topology.edges:
            self._neighbours[i].append(topology.agents[j])
            self._neighbours[j].append(topology.agents[i])

    def greeting(self) -> str:
        """What does not change during a run."""
        return compact_json(
            {
                "type": "greeting",
                "topology": vars(self._topology),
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
        status, records = run_status(machine), machine.roster.records.values()
        history = dict(zip(HISTORY_COLUMNS, machine.history.rows[: machine.round].T, strict=True))
        agents = {name: [getattr(each, name) for each in status.agents] for name in _AGENT_FIELDS}
        for name in ("waiting", "bytes_sent"):  # In the order of the agent's edges.
            agents[name] = [
                [getattr(each, name).get(j, 0) for j in others]
                for each, others in zip(status.agents, self._neighbours, strict=True)
            ]
        agents["willing"] = [is_willing(record) for record in records]
        agents["strikable"] = [can_be_struck(record) for record in records]
        return {
            "type": "update",
            **status.model_dump(mode="json", exclude={"agents"}),
            "success": bool(ended and ended.finish.exit_status == exits.SUCCESS),
            "pace": machine.pace,
            "agents": agents,
            **self._links(status),
            "curves": curves(history, _POINTS_MAX),
            "events": self._timeline.entries,
        }

    def _links(self, status: RunStatus) -> dict[str, Any]:
        """By position among the edges: the links that are not up, and those that are delayed."""
        troubled, delayed = {}, []
        for edge, (i, j) in enumerate(self._topology.edges):
            one, other = status.agents[i], status.agents[j]
            state = one.links.get(other.id, "down")  # A lost agent is nobody's neighbour.
            if state != "up":
                troubled[edge] = state
            if (min(one.id, other.id), max(one.id, other.id)) in self._controls.delayed:
                delayed.append(edge)
        return {"links": troubled, "delayed": delayed}
