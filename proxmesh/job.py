"""A run, read and checked: what every back end starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from coordinator.brief import Brief
from node_service.workload import Source
from proxmesh.problems import public_settings, row_order, sources
from proxmesh.readers.tables.table import Positions
from proxmesh.readers.topology import Topology, topology_of
from proxmesh.runfile import Options, RunFile, check_faults
from proxpda.pilot.plan import Network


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

    def __post_init__(self) -> None:
        check_faults(self.options.faults, self.topology)

    @classmethod
    def of(cls, run: RunFile, *, with_data: bool = True) -> "Job":
        topology = topology_of(run)
        dealt = sources(run, topology) if with_data else {}
        return cls(run, topology, public_settings(run), dealt, row_order(dealt))

    def brief(self, *, attended: bool = False) -> Brief:
        options = self.options
        return Brief(
            network=Network(self.topology.agents, self.topology.edges),
            problem=self.problem,
            settings=options.settings(),
            max_rounds=options.stop.max_rounds,
            pace=options.clock.pace,
            on_loss=options.recovery.on_loss,
            loss_timeout=options.recovery.loss_timeout,
            join_timeout=options.recovery.join_timeout,
            checkpoint_seconds=options.recovery.checkpoint_seconds,
            faults=options.faults,
            seed=options.seed,
            attended=attended,
        )
