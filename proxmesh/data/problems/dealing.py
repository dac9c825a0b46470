"""A launcher's work: read the run's data once, and deal each agent its own share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from protocol.summary import Pooled, class_key
from proxmesh.data.problems.factory import Factory
from proxmesh.data.problems.models import require_model_size
from proxmesh.data.problems.selection import require_dropped, roles_of, usable_rows
from proxmesh.data.problems.shard import Shard
from proxmesh.data.problems.source import Source
from proxmesh.data.tables import Table, read_table, samples
from proxmesh.data.tables.table import Positions
from proxmesh.files.reading import locate
from proxmesh.runfile import RunFile
from proxmesh.runfile.problem import Custom, Quadratic, TableProblem
from proxpda.errors import InputError
from proxpda.wording import counted

if TYPE_CHECKING:
    from proxmesh.data.topology import Topology

#: In `data`, this stands for each agent's id.
AGENT_MARK = "{agent}"


def public_settings(run: RunFile) -> dict[str, Any]:
    """The problem as agents are told it: with no path to open and no code to import."""
    return run.problem.model_dump(mode="json", exclude={"data", "factory"}, exclude_none=True)


def sources(run: RunFile, topology: "Topology") -> dict[str, Source]:
    """Each agent's source. Whatever is wrong with the data is refused here."""
    return deal(run, topology)[0]


def deal(run: RunFile, topology: "Topology") -> tuple[dict[str, Source], Pooled | None]:
    """The sources, and what the coordinator will pool from them."""
    from coordinator.pooling import pool  # Agents import this module too, and never pool.

    problem, agents = run.problem, topology.agents
    if isinstance(problem, Quadratic):
        return {agent: Source() for agent in agents}, None
    if isinstance(problem, Custom):
        if problem.factory is None:
            raise InputError(
                f"problem.factory is required: a {problem.kind} run needs FILE.py:NAME"
            )
        factory = Factory.named(problem.factory, run.base)
        return {agent: Source(factory=factory) for agent in agents}, None
    if problem.data is None:
        raise InputError("problem.data is required: name a table, or sklearn:breast_cancer")

    places: Sequence[Positions | None]
    if AGENT_MARK in problem.data:
        tables = [
            usable_rows(_read(problem.data.replace(AGENT_MARK, name), problem, run), problem)
            for name in agents
        ]
        places = [None] * len(agents)
    else:
        whole = _read(problem.data, problem, run)
        require_dropped(whole, problem)
        whole = usable_rows(whole, problem)
        places = shares = _shares(whole, problem, len(agents), run.seed)
        tables = [replace(whole.take(rows), dealt=True, dropped_rows=0) for rows in shares]
        tables[0] = replace(tables[0], dropped_rows=whole.dropped_rows)  # Counted once.
    summaries = (Shard(table, problem).summary() for table in tables)
    try:
        pooled = pool(dict(zip(agents, summaries, strict=True)), public_settings(run))
    except InputError as error:
        named = str(error).startswith(tuple(table.origin for table in tables))
        raise (error if named else InputError(f"{problem.data}: {error}")) from None
    require_model_size(problem, pooled)
    return dict(zip(agents, map(Source, tables, places), strict=True)), pooled


def row_order(dealt: Mapping[str, Source]) -> Positions | None:
    """`joined[order]` puts the agents' rows, joined in turn, in the file's order.

    None if they are in that order already.
    """
    places = [source.places for source in dealt.values() if source.places is not None]
    if not places:
        return None
    joined = np.concatenate(places)
    return None if (np.diff(joined) > 0).all() else np.argsort(joined)


def _read(data: str, problem: TableProblem, run: RunFile) -> Table:
    if data.startswith(samples.PREFIX):
        return samples.read_sample(data)
    return read_table(locate(run.base, data), problem)


def _shares(table: Table, problem: TableProblem, agents: int, seed: int) -> list[Positions]:
    if table.rows < agents:
        raise InputError(
            f"{table.origin} has {counted(table.rows, 'usable row')} for {agents:,} agents; "
            "each agent needs at least one, so use fewer agents or more rows"
        )
    order = np.arange(table.rows)
    label = roles_of(table, problem).label
    if problem.split == "shuffled":
        order = np.random.default_rng(seed).permutation(table.rows)
    elif problem.split == "by-label" and label is not None:
        ranks = table.column(label)
        if words := table.words.get(label):
            keys = [class_key(word, problem.table_rules) for word in words]
            by_rank = sorted(range(len(words)), key=keys.__getitem__)
            ranks = np.argsort(by_rank)[ranks.astype(np.intp)].astype(float)
        order = np.argsort(ranks, kind="stable")
    return np.array_split(order, agents)
