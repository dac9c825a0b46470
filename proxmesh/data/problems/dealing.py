"""A launcher's work: read the run's data once, and deal each agent its own share."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from protocol.summary import Pooled, Summary, class_key
from proxmesh.data.problems.factory import Factory
from proxmesh.data.problems.models import require_model_size
from proxmesh.data.problems.selection import require_dropped, roles_of, usable_rows
from proxmesh.data.problems.source import Source, own_source
from proxmesh.data.tables import Table, read_table, samples
from proxmesh.data.tables.bulk import reading_threads
from proxmesh.data.tables.frames import read_frame
from proxmesh.data.tables.table import Positions
from proxmesh.files.reading import locate
from proxmesh.runfile import Options, RunFile
from proxmesh.runfile.frames import Frames
from proxmesh.runfile.problem import Custom, Quadratic, TableProblem
from proxpda.agent import Agent
from proxpda.errors import InputError
from proxpda.network import Network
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


def deal(run: RunFile, topology: "Topology") -> tuple[dict[str, Source], list[Pooled | None]]:
    """The sources, and what the coordinator will pool: at the start, and after each change."""
    from coordinator.membership import in_order, memberships, named
    from coordinator.pooling import pool  # Agents import this module too, and never pool.

    planned = memberships(Network(topology.agents, topology.edges), run.changes)
    problem, agents = run.problem, tuple(planned[-1].indices)
    if isinstance(problem, Quadratic):
        return {agent: Source() for agent in agents}, [None] * len(planned)
    if isinstance(problem, Custom):
        if problem.factory is None:
            raise InputError(
                f"problem.factory is required: a {problem.kind} run needs FILE.py:NAME"
            )
        factory = Factory.named(problem.factory, run.base)
        return {agent: Source(factory=factory) for agent in agents}, [None] * len(planned)
    if problem.data is None:
        raise InputError("problem.data is required: name a table, or sklearn:breast_cancer")

    places: Sequence[Positions | None]
    if AGENT_MARK in problem.data:
        tables = [
            usable_rows(_read(problem.data.replace(AGENT_MARK, name), problem, run), problem)
            for name in agents
        ]
        places = [None] * len(agents)
        if isinstance(problem.data, Frames) and (
            extra := problem.data.by_name.keys() - {table.origin for table in tables}
        ):
            raise InputError(f"problem.data has {min(extra)}, but the topology has no such agent")
    elif newcomers := agents[len(topology.agents) :]:
        raise InputError(f"changes: {_no_rows_for(newcomers[0])}")
    else:
        whole = _read(problem.data, problem, run)
        require_dropped(whole, problem)
        whole = usable_rows(whole, problem)
        places = shares = _shares(whole, problem, len(agents), run.seed)
        runs = [slice(rows[0], rows[-1] + 1) for rows in shares]
        taken = map(whole.take, runs if problem.split == "contiguous" else shares)
        tables = [replace(table, dealt=True, dropped_rows=0) for table in taken]
        tables[0] = replace(tables[0], dropped_rows=whole.dropped_rows)  # Counted once.
    dealt = dict(zip(agents, map(Source, tables, places), strict=True))
    summaries = _summaries(dealt, run)
    pooled: list[Pooled | None] = []
    for change, membership in zip([None, *in_order(run.changes)], planned, strict=True):
        members = {agent: summaries[agent] for agent in membership.pooled}
        try:
            found = pool(members, public_settings(run))
        except InputError as error:
            if change is not None:
                raise InputError(f"{named(change)}: {error}") from None
            has_origin = str(error).startswith(tuple(table.origin for table in tables))
            raise (
                error
                if has_origin or isinstance(problem.data, Frames)
                else InputError(f"{problem.data}: {error}")
            ) from None
        try:
            require_model_size(problem, found)
        except InputError as error:
            raise error if change is None else InputError(f"{named(change)}: {error}") from None
        pooled.append(found)
    return dealt, pooled


def _summaries(dealt: Mapping[str, Source], run: RunFile) -> dict[str, Any]:
    settings = public_settings(run)

    def summarize(index: int, name: str) -> Summary | None:
        return dealt[name].summarize(settings, Agent(name, index, len(dealt), run.seed))

    with ThreadPoolExecutor(reading_threads()) as pool:
        return dict(zip(dealt, pool.map(summarize, range(len(dealt)), dealt), strict=True))


def newcomer_source(run: Options, agent: str) -> Source:
    """The share of an agent that an operator admits to a launcher's run."""
    problem = run.problem if isinstance(run, RunFile) else None
    if not isinstance(run, RunFile) or problem is None:
        raise InputError(
            f"`solve` was given no objective for agent {agent!r}; plan it in `changes`"
        )
    if isinstance(problem, Quadratic):
        return Source()
    if isinstance(problem, Custom):
        return Source(factory=Factory.named(problem.factory or "", run.base))
    if isinstance(problem.data, Frames):
        raise InputError(f"problem.data has no DataFrame for agent {agent!r}; plan it in `changes`")
    if not isinstance(problem.data, str) or AGENT_MARK not in problem.data:
        raise InputError(_no_rows_for(agent))
    if Path(agent).name != agent or agent == "..":
        raise InputError(
            f"the id {agent!r} would name a file in another folder; choose a plain one"
        )
    return own_source(locate(run.base, problem.data.replace(AGENT_MARK, agent)), None)


def _no_rows_for(agent: str) -> str:
    return (
        f"agent {agent!r} cannot join, as one table is dealt among the first members; give each "
        f'agent a file of its own, as in `data: "sites/{AGENT_MARK}.csv"`'
    )


def row_order(dealt: Mapping[str, object]) -> Positions | None:
    """`joined[order]` puts the agents' rows, joined in turn, in the file's order.

    None if they are in that order already.
    """
    held = (source.places for source in dealt.values() if isinstance(source, Source))
    places = [own for own in held if own is not None]
    if not places:
        return None
    joined = np.concatenate(places)
    return None if (np.diff(joined) > 0).all() else np.argsort(joined)


def _read(data: str, problem: TableProblem, run: RunFile) -> Table:
    if isinstance(problem.data, Frames):
        if (frame := problem.data.by_name.get(data)) is None:
            raise InputError(f"problem.data lacks {data}; give one for each id of the topology")
        return read_frame(frame, str(data), problem)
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
