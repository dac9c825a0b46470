"""The choice of a step, and of its check, by the form of an agent's problem."""

from dataclasses import replace

from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.optimality import composite, consensus, coupled, factorization
from proxpda.optimality.checked_step import CheckedStep, most_added
from proxpda.optimality.probes import affords_dense
from proxpda.optimality.proximal import ProximalRegion
from proxpda.restart import RestartedStep
from proxpda.steps.base import Neighbourhood, Profile, Restartable, State, Step
from proxpda.steps.composite import CompositeStep
from proxpda.steps.consensus import ConsensusStep, consensus_profile
from proxpda.steps.coupled import CoupledBlock, CoupledStep, coupled_profile
from proxpda.steps.factorization import FactorizationStep, FactorShard, factorization_profile
from proxpda.steps.facts import Facts

#: One agent's share of a problem.
LocalProblem = Objective | CoupledBlock | FactorShard


def profile(local: LocalProblem) -> Profile:
    """What the coordinator must know about an agent's share."""
    root_state = 0
    if isinstance(local, FactorShard):
        found, sizes, facts = factorization_profile(local), factorization.sizes(local), Facts()
    elif isinstance(local, CoupledBlock):
        rows = len(local.target)
        dense = rows <= coupled.DENSE_ROWS_MAX
        found, sizes = coupled_profile(local), coupled.sizes(rows, dense=dense)
        facts = _check_facts(local.objective, dense=dense)
        root_state = coupled.root_codec(rows).size if dense else 0
    else:
        dense = affords_dense(local)
        # Any other agent may have a convex term.
        smooth, added = consensus.sizes(local.dim, dense=dense), composite.sizes_added(local.dim)
        found, sizes = consensus_profile(local), (smooth[0] + added[0], smooth[1] + added[1])
        facts = _check_facts(local, dense=dense)
        if Facts.load(found.facts).dense_metric:
            root_state = consensus.root_codec(local.dim, ProximalRegion).size
    payload_max = found.payload_max + most_added(*sizes, root_state)
    return replace(found, payload_max=payload_max, facts=found.facts | facts.dump())


def make_step(
    local: LocalProblem, method: Method, place: Neighbourhood, point: State | None = None
) -> Step:
    """The step that an agent at `place` runs on its share, from its own start or from `point`."""
    step: Restartable
    if isinstance(local, CoupledBlock):
        step = CoupledStep(local, method, place)
        checked = CheckedStep(step, coupled.CoupledCheck(local, step, place), place)
    elif isinstance(local, FactorShard):
        step = FactorizationStep(local, method, place)
        checked = CheckedStep(step, factorization.FactorizationCheck(local), place)
    else:
        term = local.convex_term
        step = (
            CompositeStep(local, term, method, place)
            if term
            else ConsensusStep(local, method, place)
        )
        checked = composite.CheckedConsensus(step, local, place)
    return checked if point is None else RestartedStep(step, checked, place, point)


def _check_facts(objective: Objective, *, dense: bool) -> Facts:
    if not (term := objective.convex_term):
        return Facts(dense_check=dense)
    bounds = term.bounds_hash() if term.has_bounds else None
    return Facts(
        dense_check=dense, convex_term=term.checksum(), bounds=bounds, operator=bool(term.operator)
    )
