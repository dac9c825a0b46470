"""One step class for each problem form, and the choice between them."""

from proxpda.methods import Method
from proxpda.objective import Objective
from proxpda.steps.base import Neighbourhood, Profile, Step
from proxpda.steps.consensus import ConsensusStep, consensus_profile

#: One agent's share of a problem.
LocalProblem = Objective


def profile(local: LocalProblem) -> Profile:
    """What the coordinator must know about an agent's share."""
    return consensus_profile(local)


def make_step(local: LocalProblem, method: Method, place: Neighbourhood) -> Step:
    """The step that an agent at `place` runs on its share."""
    return ConsensusStep(local, method, place)
