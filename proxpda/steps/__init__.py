"""One step class for each problem form, and the choice between them."""

from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import Neighbourhood, Profile, Step
from proxpda.steps.consensus import ConsensusStep, consensus_profile
from proxpda.steps.coupled import CoupledBlock, CoupledStep, coupled_profile
from proxpda.steps.factorization import FactorizationStep, FactorShard, factorization_profile

#: One agent's share of a problem.
LocalProblem = Objective | CoupledBlock | FactorShard


def profile(local: LocalProblem) -> Profile:
    """What the coordinator must know about an agent's share."""
    if isinstance(local, CoupledBlock):
        return coupled_profile(local)
    if isinstance(local, FactorShard):
        return factorization_profile(local)
    return consensus_profile(local)


def make_step(local: LocalProblem, method: Method, place: Neighbourhood) -> Step:
    """The step that an agent at `place` runs on its share."""
    if isinstance(local, CoupledBlock):
        return CoupledStep(local, method, place)
    if isinstance(local, FactorShard):
        return FactorizationStep(local, method, place)
    return ConsensusStep(local, method, place)
