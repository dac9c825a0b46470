"""Reads everything that a run needs, runs nothing, and says what was understood."""

import contextlib
import logging
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import starmap
from typing import Any

from coordinator.membership import Membership, in_order, memberships, named
from protocol.summary import Pooled, indicator_name
from proxmesh.data.job import check_faults, with_planned
from proxmesh.data.problems import Source
from proxmesh.data.problems.column_findings import diagnose
from proxmesh.data.problems.dealing import deal, public_settings
from proxmesh.data.problems.models import require_iterate_size
from proxmesh.data.topology import topology_of
from proxmesh.results.changes import change_lines
from proxmesh.runfile import RunFile
from proxpda.agent import Agent
from proxpda.errors import InputError, ObjectiveError
from proxpda.forms import LocalProblem
from proxpda.linalg.spectrum import degrees, spectrum
from proxpda.network import Network
from proxpda.objective import Objective
from proxpda.objectives import Composite, check_gradient
from proxpda.objectives.custom import Custom, MinibatchesOnly, Traced
from proxpda.registry import make_controller, method_for
from proxpda.steps.base import Profile
from proxpda.steps.coupled import CoupledBlock
from proxpda.steps.facts import Facts
from proxpda.steps.stochastic.settings import STOCHASTIC, MinibatchSettings
from proxpda.wording import counted, first_few, listing, quoted

#: Relative to finite differences. A right gradient stays below it even in single precision.
GRADIENT_ERROR_MAX = 1e-3

_SHARES_SHOWN = 40
_TEXT_WIDTH = 100


def examine(run: RunFile) -> dict[str, Any]:
    """The findings, as plain JSON values.

    Raises:
        InputError: the run could not start, or a hand-written gradient is wrong.
    """
    topology = topology_of(run)
    check_faults(run.faults, with_planned(topology, run.changes))
    everyone, (pooled, *later_pooled) = deal(run, topology)
    sources = {agent: everyone[agent] for agent in topology.agents}
    problem = public_settings(run)
    settings = run.settings()
    minibatches = settings.minibatches_in_force()
    first, *later = memberships(Network(topology.agents, topology.edges), run.changes)
    profiles, gradient_errors = _profiles(run, everyone, first, pooled)
    for change, membership, then in zip(in_order(run.changes), later, later_pooled, strict=True):
        try:
            changed, errors = _profiles(run, everyone, membership, then)
            make_controller(settings, changed, membership.network)
        except InputError as error:
            raise InputError(f"{named(change)}: {error}") from error
        gradient_errors += errors
    network = first.network
    measured = [
        pooled and source.measure(problem, Agent(name, index, len(sources), run.seed), pooled)
        for index, (name, source) in enumerate(sources.items())
    ]
    controller = make_controller(settings, profiles, network)
    constants = [own.lipschitz for own in profiles if own.lipschitz is not None]
    graph = spectrum(network) if topology.edges else None
    shares = {name: source.table.rows for name, source in sources.items() if source.table}
    found = diagnose(problem, pooled, [own for own in measured if own])
    return {
        "agents": len(topology.agents),
        "edges": len(topology.edges),
        "agent_ids": list(topology.agents),
        "degree_max": int(degrees(network).max()),
        "spectral_gap": graph.sigma if graph else None,
        "laplacian_max": graph.signed_max if graph else None,
        "kind": run.problem.kind,
        **_table_findings(pooled),
        "shares": shares,
        "dim": max(own.dim for own in profiles),
        "lipschitz": max(constants) if len(constants) == len(profiles) else None,
        "convex_terms": sum(Facts.load(own.facts).convex_term is not None for own in profiles),
        "inequalities": Facts.load(profiles[0].facts).inequalities or 0,
        "gradient_error": max(gradient_errors, default=None),
        "method": str(controller.method),
        "beta_start": controller.beta_start,
        "beta_theory": controller.beta_theory,
        "minibatches": asdict(minibatches) if controller.method == STOCHASTIC else None,
        "faults": len(run.faults),
        "changes": [change.document() for change in in_order(run.changes)],
        "warnings": list(found.warnings),
        "model_notes": list(found.notes),
    }


def _profiles(
    run: RunFile, sources: Mapping[str, Source], membership: Membership, pooled: Pooled | None
) -> tuple[list[Profile], list[float]]:
    """Each member's profile, and the errors of the gradients that were written by hand."""
    problem, settings, members = public_settings(run), run.settings(), membership.network.agents
    minibatches = settings.minibatches_in_force()
    profiles, gradient_errors = [], []
    for name in members:
        try:
            agent = Agent(name, membership.indices[name], membership.count, run.seed)
            local = sources[name].build(problem, agent, pooled)
            method = method_for(local, settings.method)
            profiles.append(own := method.profile(local, agent, minibatches))
            if method.uses_exact_gradient:
                gradient_errors += _gradient_error(local, name, run.seed)
        except ObjectiveError as error:
            raise InputError(f"agent {quoted(name)}: {error}") from error
        require_iterate_size(max(own.dim, own.shared_dim))
        if own.shared_dim != profiles[0].shared_dim:
            size = "a constraint count of" if own.form == "coupled" else "dimension"
            raise InputError(
                f"agent {quoted(name)} has {size} "
                f"{own.shared_dim:,}, but agent {quoted(members[0])} has "
                f"{profiles[0].shared_dim:,}; the factory must give all agents the same"
            )
    return profiles, gradient_errors


def _gradient_error(local: LocalProblem, agent: str, seed: int) -> list[float]:
    """The error of a hand-written gradient, if there is one."""
    objective = local.objective if isinstance(local, CoupledBlock) else local
    smooth = objective
    while isinstance(smooth, Composite):
        smooth = smooth.objective
    if not isinstance(smooth, Custom) or isinstance(smooth, Traced | MinibatchesOnly):
        return []
    assert isinstance(objective, Objective)
    error = check_gradient(objective, seed)
    if error > GRADIENT_ERROR_MAX:
        raise InputError(
            f"agent {quoted(agent)}: gradient(x) disagrees with finite differences of value(x) "
            f"(relative error {error:.2g}); correct it, or remove it to use autodiff"
        )
    return [error]


def _table_findings(pooled: Pooled | None) -> dict[str, Any]:
    if pooled is None:
        return dict.fromkeys(("rows", "features", "label"))
    spread = zip(pooled.features, pooled.deviations, strict=False)
    return {
        "rows": pooled.rows,
        "features": len(pooled.features),
        "columns": list(pooled.features),
        "constant_columns": [name for name, deviation in spread if deviation == 0],
        "dropped_rows": pooled.dropped_rows,
        "dropped_columns": list(pooled.dropped_columns),
        "held_out_rows": pooled.held_out_rows,
        "weights": pooled.weights,
        "offset": pooled.offset,
        "reference": pooled.reference,
        "label": pooled.label,
        "classes": pooled.classes,
        "positive": list(pooled.positive),
    }


@contextlib.contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Gather the readers' warnings instead of logging them."""
    notes: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append(record.getMessage())

    logger, collector = logging.getLogger("proxmesh"), Collector(logging.WARNING)
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    try:
        yield notes
    finally:
        logger.handlers, logger.propagate = before


def as_text(findings: Mapping[str, Any]) -> str:
    """The findings for a person to read."""
    return "\n".join(
        textwrap.fill(
            text,
            _TEXT_WIDTH,
            initial_indent=f"{topic:<10}",
            subsequent_indent=" " * 10,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for topic, text in _statements(findings)
    )


def _statements(found: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    graph = f"{counted(found['agents'], 'agent')}, {counted(found['edges'], 'edge')}"
    if found["edges"]:
        graph += f", degree up to {found['degree_max']:,}, spectral gap {found['spectral_gap']:.4g}"
    yield "graph", graph
    constant = "unknown" if found["lipschitz"] is None else f"{found['lipschitz']:.4g}"
    unknowns = counted(found["dim"], "unknown")
    yield "problem", f"{found['kind']}, {unknowns} an agent, Lipschitz constant {constant}"
    if found["convex_terms"]:
        agents = counted(found["convex_terms"], "agent")
        yield "convex", f"bounds, an l1 norm or a proximal operator at {agents}"
    if found["inequalities"]:
        yield "coupling", f"an inequality in {counted(found['inequalities'], 'row')}"
    if found["rows"] is not None:
        yield from _table_statements(found)
    if found["gradient_error"] is not None:
        yield "gradient", f"agrees with finite differences to {found['gradient_error']:.1g}"
    method = f"{found['method']}, starting from β = {found['beta_start']:.4g}"
    if found["beta_theory"] is not None:
        method += f" (the paper's bound is {found['beta_theory']:.4g})"
    yield "method", method
    if found["minibatches"]:
        yield "steps", str(MinibatchSettings(**found["minibatches"]))
    for line in change_lines(found):
        yield "change", line
    if found["faults"]:
        yield "faults", f"{found['faults']} will be injected"
    for warning in found["warnings"]:
        yield "warning", warning
    for note in (*found.get("notes", ()), *found["model_notes"]):
        yield "note", note


def _table_statements(found: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    size = f"{counted(found['rows'], 'row')}, {counted(found['features'], 'feature')}"
    yield "table", f"{size}: {listing(found['columns'], 4)}"
    if found["constant_columns"]:
        yield "constant", listing(found["constant_columns"])
    if found["dropped_rows"] or found["dropped_columns"]:
        columns = listing(found["dropped_columns"]) if found["dropped_columns"] else "none"
        yield "dropped", f"{counted(found['dropped_rows'], 'row')}; columns: {columns}"
    if found["label"] is not None:
        yield "label", f"column {quoted(found['label'])}"
    for role in filter(found.get, ("weights", "offset")):
        yield role, f"column {quoted(found[role])}"
    if found["reference"]:
        yield (
            "reference",
            listing(starmap(indicator_name, found["reference"].items()), _SHARES_SHOWN),
        )
    if found["held_out_rows"]:
        yield "holdout", f"{counted(found['held_out_rows'], 'more row')}, kept back for scoring"
    if classes := found["classes"]:
        counts = [f"{quoted(name)} ({counted(rows, 'row')})" for name, rows in classes.items()]
        yield "classes", first_few(counts, _SHARES_SHOWN)
    if found["positive"]:
        yield "positive", listing(found["positive"])
    shares = [f"{name}: {rows:,}" for name, rows in found["shares"].items()]
    yield "shares", f"rows of {first_few(shares, _SHARES_SHOWN)}"
