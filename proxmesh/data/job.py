"""A run, read and checked: what every back end starts from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from coordinator.config import RunConfig
from coordinator.membership import memberships
from coordinator.starting_point import StartingPoint
from node_service.workload import Source
from protocol.changes import Change
from protocol.faults import COORDINATOR, AgentFault, EdgeFault, Fault, ProcessFault
from proxmesh.data.problems import Source as DealtSource
from proxmesh.data.problems import public_settings, sources
from proxmesh.data.problems.last_exchange import ModelMaker
from proxmesh.data.problems.units import TableUnits
from proxmesh.data.topology import Topology, topology_of
from proxmesh.runfile import Options, RunFile
from proxmesh.runfile.problem import TableProblem, problem_from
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
    #: Whether the run has its result, and the agents come only to show that their rows are the
    #: same. One that is missing or has other rows then ends it.
    confirming: bool = False
    #: A warm start.
    start: StartingPoint | None = None

    def __post_init__(self) -> None:
        check_faults(self.options.faults, self.everyone)

    @cached_property
    def everyone(self) -> Topology:
        return with_planned(self.topology, self.options.changes)

    @classmethod
    def of(cls, run: RunFile, *, with_data: bool = True) -> "Job":
        topology = topology_of(run)
        dealt = sources(run, topology) if with_data else {}
        return cls(run, topology, public_settings(run), dealt)

    def without_data(self) -> "Job":
        """For a coordinator's process, which needs only the places of dealt rows."""
        dealt = {name: one for name, one in self.sources.items() if isinstance(one, DealtSource)}
        places = {name: DealtSource(places=one.places) for name, one in dealt.items()}
        return replace(self, sources=places)

    def config(self, *, attended: bool = False) -> RunConfig:
        options, problem = self.options, problem_from(self.problem) if self.problem else None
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
            changes=options.changes,
            start=self.start,
            units=TableUnits(problem) if isinstance(problem, TableProblem) else None,
            attended=attended and not self.confirming,
            confirming=self.confirming,
            model_maker=ModelMaker(self.problem),
        )


def with_planned(topology: Topology, changes: Sequence[Change]) -> Topology:
    """Every agent and link that the run is to have at any time. Checks the changes."""
    if not changes:
        return topology
    planned = memberships(Network(topology.agents, topology.edges), changes)
    return topology.with_graph(planned[-1].indices, (link for one in planned for link in one.links))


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
