"""What one agent holds of the problem: rows, a factory, or nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from protocol.messages import Evaluate, Evaluation
from protocol.summary import ColumnStatistics, Pooled, Summary
from proxmesh.data.problems.factory import Factory
from proxmesh.data.problems.holdout import held_out
from proxmesh.data.problems.last_exchange import evaluate
from proxmesh.data.problems.models import build_model, require_iterate_size
from proxmesh.data.problems.selection import usable_rows
from proxmesh.data.problems.shard import Shard
from proxmesh.data.problems.statistics import measure
from proxmesh.data.tables import Table, read_table
from proxmesh.data.tables.arrays import write_shard
from proxmesh.data.tables.table import Positions
from proxmesh.files.reading import require_file
from proxmesh.runfile.problem import (
    AnyProblem,
    Custom,
    Quadratic,
    Supervised,
    TableProblem,
    problem_from,
)
from proxpda import objectives
from proxpda.agent import Agent
from proxpda.errors import InputError
from proxpda.forms import LocalProblem
from proxpda.steps.coupled import CoupledBlock
from proxpda.wording import quoted

SHARD_FILE = "shard.npz"


@dataclass(eq=False)
class Source:
    #: Rows that a launcher dealt to this agent, and their places in the whole table.
    table: Table | None = None
    places: Positions | None = None
    #: The agent's own file, which is read once the coordinator has said how.
    path: Path | None = None
    factory: Factory | None = None
    _read: tuple[TableProblem, Table] | None = field(default=None, repr=False)
    #: A launcher has made it already, to check the data.
    _summary: tuple[TableProblem, Agent, Summary] | None = field(default=None, repr=False)

    def summarize(self, problem: Mapping[str, Any], agent: Agent) -> Summary | None:
        settings = _understood(problem)
        if not isinstance(settings, TableProblem):
            return None
        if self._summary is None or self._summary[:2] != (settings, agent):
            self._summary = settings, agent, self._summarized(settings, agent)
        return self._summary[2]

    def _summarized(self, settings: TableProblem, agent: Agent) -> Summary:
        table, summary = self._table(settings), self._shard(settings, agent).summary()
        if summary.rows == table.rows:
            return summary
        # The scores depend on the rows that are held out, so a resume must bring those back too.
        digest = Shard(table, settings).digest()
        return summary.model_copy(
            update={"held_out_rows": table.rows - summary.rows, "digest": digest}
        )

    def build(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled | None
    ) -> LocalProblem:
        settings = _understood(problem)
        if isinstance(settings, Quadratic):
            generator = np.random.default_rng([agent.seed, agent.index])
            return objectives.Quadratic(generator.standard_normal(settings.dim))
        if isinstance(settings, Custom):
            return self._made(settings, agent)
        if pooled is None:
            raise InputError(f"a {settings.kind} problem needs the pooled summaries of all agents")
        return build_model(self._shard(settings, agent), settings, agent, pooled)

    def measure(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled
    ) -> ColumnStatistics | None:
        settings = _understood(problem)
        if not isinstance(settings, Supervised):
            return None
        return measure(self._shard(settings, agent), settings, pooled)

    def evaluate(
        self, problem: Mapping[str, Any], agent: Agent, pooled: Pooled, request: Evaluate
    ) -> Evaluation:
        settings = _understood(problem)
        assert isinstance(settings, Supervised)
        table = self._table(settings)
        return evaluate(table, held_out(table, settings, agent), settings, pooled, request)

    def _shard(self, problem: TableProblem, agent: Agent) -> Shard:
        """The rows to train on."""
        table = self._table(problem)
        held = held_out(table, problem, agent)
        return Shard(table.take(np.flatnonzero(~held)) if held.any() else table, problem)

    def _table(self, problem: TableProblem) -> Table:
        if self.table is not None:
            return self.table
        if self.path is None:
            raise InputError("this problem needs a table; start the agent with --data FILE")
        if self._read is None or self._read[0] != problem:
            self._read = problem, usable_rows(read_table(self.path, problem), problem)
        return self._read[1]

    def _made(self, problem: Custom, agent: Agent) -> LocalProblem:
        if self.factory is None:
            raise InputError(
                f"a {problem.kind} problem needs code; start the agent with --factory FILE.py:NAME"
            )
        made = self.factory(agent)
        origin = f"{self.factory.path}:{self.factory.name}, for agent {quoted(agent.id)}"
        if made is None:
            raise InputError(f"{origin}, returned nothing; return the objective")
        try:
            local = objectives.adopt(made)
        except InputError as error:
            raise InputError(f"{origin}: {error}") from error
        if isinstance(local, CoupledBlock):
            # In a custom problem, `matrix` and `target` are just names for the user's own data.
            local = local if problem.kind == "coupled" else local.objective
        elif problem.kind == "coupled":
            raise InputError(f"{origin}: a coupled block also needs `matrix` and `target`")
        require_iterate_size(getattr(local, "dim", 0))
        return local


def _understood(problem: Mapping[str, Any]) -> AnyProblem:
    try:
        return problem_from(problem)
    except ValidationError as error:
        found = error.errors()[0]
        raise InputError(
            f"the problem's settings are not understood ({quoted(found['loc'][-1:])}: "
            f"{found['msg']}); run one version of proxmesh everywhere"
        ) from None


def own_source(data: Path | None, factory: str | None) -> Source:
    """The source of an agent that was started by hand."""
    if data is not None:
        require_file(data)
    return Source(
        path=None if data is None else data.absolute(),
        factory=None if factory is None else Factory.named(factory, Path()),
    )


def export_shard(source: Source, folder: Path) -> list[str]:
    """Write what a dealt source holds; the agent's arguments name it relative to `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    if source.table is not None:
        write_shard(source.table, folder / SHARD_FILE)
        return ["--data", SHARD_FILE]
    if source.factory is not None:
        source.factory.copy_to(folder)
        return ["--factory", f"{source.factory.path.name}:{source.factory.name}"]
    return []
