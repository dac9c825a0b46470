"""A run, read and checked: what every back end starts from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from coordinator.config import RunConfig
from node_service.workload import Source
from protocol.faults import COORDINATOR, AgentFault, EdgeFault, Fault, ProcessFault
from proxmesh.data.problems import public_settings, row_order, sources
from proxmesh.data.tables.table import Positions
from proxmesh.data.topology import Topology, topology_of
from proxmesh.runfile import Options, RunFile
from proxpda.errors import InputError
from proxpda.network import Network
from proxpda.wording import quoted, suggestion


@dataclass(frozen=True)
class Job:
    options: Options
    topology: Topology
    #: The problem as agents are told it.
    problem: Mapping[str, Any]
    #: Each agent's share; empty where people start the agents with their own files.
    sources: Mapping[str, Source] = field(default_factory=dict)
    #: Puts the agents' rows, joined in turn, back in the file's order.
    row_order: Positions | None = None
    #: Whether the run has its result, and the agents come only to show that their rows are the
    #: same. One that is missing or has other rows then ends it.
    confirming: bool = False

    def __post_init__(self) -> None:
        check_faults(self.options.faults, self.topology)

    @classmethod
    def of(cls, run: RunFile, *, with_data: bool = True) -> "Job":
        topology = topology_of(run)
        dealt = sources(run, topology) if with_data else {}
        return cls(run, topology, public_settings(run), dealt, row_order(dealt))

    def config(self, *, attended: bool = False) -> RunConfig:
        options = self.options
        return RunConfig(
            network=Network(self.topology.agents, self.topology.edges),
            problem=self.problem,
            settings=options.settings(),
            max_rounds=options.stop.max_rounds,
            pace=options.clock.pace,
            on_loss="fail" if self.confirming else options.recovery.on_loss,
            loss_timeout=options.recovery.loss_timeout,
            join_timeout=options.recovery.join_timeout,
            checkpoint_seconds=options.recovery.checkpoint_seconds,
            faults=() if self.confirming else options.faults,
            seed=options.seed,
            attended=attended and not self.confirming,
            confirming=self.confirming,
        )


def check_faults(faults: Iterable[Fault], topology: Topology) -> None:
    """Refuse a fault that names an agent or an edge which the topology lacks."""
    position = {agent: index for index, agent in enumerate(topology.agents)}
    edges = {frozenset(edge) for edge in topology.edges}

    def find(agent: str, where: str) -> int:
        if agent in position:
            return position[agent]
        labelled = [name for name, label in topology.labels.items() if label == agent]
        cure = (
            f"that is the label of the agent with the id {quoted(labelled[0])}"
            if labelled
            else suggestion(agent, position)
        )
        raise InputError(f"{where}: the topology has no agent {quoted(agent)}; {cure}")

    for index, fault in enumerate(faults):
        where = f"faults.{index} ({fault.kind})"
        if isinstance(fault, EdgeFault):
            for agent in fault.agents or ():
                find(agent, where)
            for one, other in fault.edges or ():
                if frozenset((find(one, where), find(other, where))) not in edges:
                    raise InputError(
                        f"{where}: the topology has no edge between {quoted(one)} and "
                        f"{quoted(other)}; name two neighbours"
                    )
            continue
        assert isinstance(fault, AgentFault)
        if fault.target != COORDINATOR:
            find(fault.target, where)
        elif not isinstance(fault, ProcessFault):
            if COORDINATOR not in position:
                raise InputError(f"{where}: the coordinator takes no steps; name an agent")
        elif COORDINATOR in position:
            raise InputError(
                f"{where}: the target {COORDINATOR!r} could be the coordinator or the agent "
                "with that id; rename the agent"
            )
