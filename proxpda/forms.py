"""The choice of a step, and of its check, by the form of an agent's problem."""

from dataclasses import replace

from proxpda.errors import InputError
from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.optimality import consensus, coupled, factorization
from proxpda.optimality.probes import affords_dense
from proxpda.optimality.sweep import Check, CheckedStep, numbers_added
from proxpda.restart import RestartedStep
from proxpda.steps.base import Neighbourhood, Profile, Restartable, State, Step
from proxpda.steps.consensus import ConsensusStep, consensus_profile
from proxpda.steps.coupled import CoupledBlock, CoupledStep, coupled_profile
from proxpda.steps.factorization import FactorizationStep, FactorShard, factorization_profile

#: One agent's share of a problem.
LocalProblem = Objective | CoupledBlock | FactorShard


def profile(local: LocalProblem) -> Profile:
    """What the coordinator must know about an agent's share."""
    if getattr(getattr(local, "objective", None), "convex_term", None) or getattr(
        local, "convex_term", None
    ):
        raise InputError("a network cannot solve a Composite yet")
    if isinstance(local, CoupledBlock):
        found, sizes = coupled_profile(local), coupled.sizes(len(local.target))
    elif isinstance(local, FactorShard):
        found, sizes = factorization_profile(local), factorization.sizes(local)
    else:
        dense = affords_dense(local)
        found, sizes = consensus_profile(local), consensus.sizes(local.dim, dense=dense)
        found = replace(found, facts=found.facts | {"dense_check": float(dense)})
    return replace(found, payload_max=found.payload_max + max(numbers_added(*sizes)))


def make_step(
    local: LocalProblem, method: Method, place: Neighbourhood, point: State | None = None
) -> Step:
    """The step that an agent at `place` runs on its share, from its own start or from `point`."""
    step, check = _step_and_check(local, method, place)
    checked = CheckedStep(step, check, place)
    return checked if point is None else RestartedStep(step, checked, place, point)


def _step_and_check(
    local: LocalProblem, method: Method, place: Neighbourhood
) -> tuple[Restartable, Check]:
    if isinstance(local, CoupledBlock):
        return CoupledStep(local, method, place), coupled.CoupledCheck(local)
    if isinstance(local, FactorShard):
        return FactorizationStep(local, method, place), factorization.FactorizationCheck(local)
    return ConsensusStep(local, method, place), consensus.ConsensusCheck(local, place)
