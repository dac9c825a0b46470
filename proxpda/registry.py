"""Every method that a network can run. The run file's schema and the fault sweep read `METHODS`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from proxpda import forms
from proxpda.agent import Agent
from proxpda.control import Controller
from proxpda.control.plan import RoundController, Schedule, Settings
from proxpda.control.stochastic.controller import StochasticController
from proxpda.errors import InputError
from proxpda.forms import LocalProblem
from proxpda.methods import Method
from proxpda.network import Network
from proxpda.objective import Objective
from proxpda.objectives.check import has_random_gradient
from proxpda.steps.base import Neighbourhood, Profile, State, Step
from proxpda.steps.stochastic.reports import StartFacts
from proxpda.steps.stochastic.settings import STOCHASTIC, MinibatchSettings
from proxpda.steps.stochastic.start import stochastic_profile
from proxpda.steps.stochastic.step import StochasticStep


class NetworkMethod(ABC):
    """What an agent and the coordinator need of a method. Each call may raise `InputError`."""

    name: str
    uses_exact_gradient = True

    @abstractmethod
    def check(self, settings: Settings) -> None:
        """Refuse settings that the method cannot follow."""

    @abstractmethod
    def profile(self, local: LocalProblem, agent: Agent, minibatches: MinibatchSettings) -> Profile:
        """What the coordinator must know about an agent's share."""

    @abstractmethod
    def make_step(
        self,
        local: LocalProblem,
        place: Neighbourhood,
        agent: Agent,
        minibatches: MinibatchSettings,
        point: State | None,
    ) -> Step:
        """`point` holds the x to start from, after a change or for a warm start."""

    @abstractmethod
    def make_controller(
        self, settings: Settings, profiles: Sequence[Profile], network: Network
    ) -> RoundController: ...


class PaperMethod(NetworkMethod):
    """One of the paper's five, which share their steps and their controller."""

    def __init__(self, method: Method) -> None:
        self.name = self._method = method

    def check(self, settings: Settings) -> None:
        if settings.method and isinstance(settings.beta, Schedule) and not self._method.increasing:
            raise InputError(
                f"{self.name} keeps β constant; give `beta` a number, "
                "or use prox-pda-ip or prox-gpda-ip with this schedule"
            )
        if settings.minibatches is not None:
            raise InputError(
                "`bits`, `local_steps`, `learning_rate` and `batch_size` are settings of "
                f"{STOCHASTIC}, and {self.name} sends exact iterates made from full gradients; "
                f"remove them, or choose the method {STOCHASTIC}"
            )

    def profile(self, local: LocalProblem, agent: Agent, minibatches: MinibatchSettings) -> Profile:
        objective = getattr(local, "objective", local)
        if isinstance(objective, Objective) and has_random_gradient(objective):
            raise InputError(
                "gradient(x) gave two different results at the same x, and the paper's methods "
                "need the exact gradient; for minibatches, write sample_gradient(x, rng) and "
                f"choose the method {STOCHASTIC}"
            )
        return forms.profile(local)

    def make_step(
        self,
        local: LocalProblem,
        place: Neighbourhood,
        agent: Agent,
        minibatches: MinibatchSettings,
        point: State | None,
    ) -> Step:
        return forms.make_step(local, self._method, place, point)

    def make_controller(
        self, settings: Settings, profiles: Sequence[Profile], network: Network
    ) -> RoundController:
        return Controller(settings, profiles, network)


class StochasticProxPDA(NetworkMethod):
    """Consensus by minibatch steps, which is a heuristic beyond the paper."""

    name = STOCHASTIC
    uses_exact_gradient = False

    def check(self, settings: Settings) -> None:
        if not (settings.beta == "auto" or isinstance(settings.beta, float | int)):
            raise InputError(f"{self.name} takes a number or auto for `beta`")

    def profile(self, local: LocalProblem, agent: Agent, minibatches: MinibatchSettings) -> Profile:
        return stochastic_profile(self._objective(local), minibatches, agent)

    def make_step(
        self,
        local: LocalProblem,
        place: Neighbourhood,
        agent: Agent,
        minibatches: MinibatchSettings,
        point: State | None,
    ) -> Step:
        return StochasticStep(self._objective(local), minibatches, place, agent, point)

    def make_controller(
        self, settings: Settings, profiles: Sequence[Profile], network: Network
    ) -> RoundController:
        if not all(StartFacts.are_in(profile.facts) for profile in profiles):
            raise InputError(
                f"only some agents' objectives default to {self.name}; name the method"
            )
        return StochasticController(settings, profiles, network)

    def _objective(self, local: LocalProblem) -> Objective:
        if not isinstance(local, Objective):
            raise InputError(
                f"{self.name} solves smooth consensus problems only, and this is a "
                f"{type(local).__name__}; choose another method, such as prox-pda"
            )
        if local.convex_term:
            raise InputError(
                f"{self.name} cannot take a Composite's bounds, l1 or prox, nor a run file's "
                "`bounds` or l1 penalty; choose another method, such as prox-pda"
            )
        if not local.has_minibatches:
            raise InputError(
                f"{self.name} needs minibatches, and the objective has no sample_gradient(x, rng); "
                "write one, or choose another method, such as prox-pda"
            )
        return local


METHODS: dict[str, NetworkMethod] = {
    method.name: method for method in (*map(PaperMethod, Method), StochasticProxPDA())
}


def method_for(local: LocalProblem, name: str | None) -> NetworkMethod:
    """The method that profiles an agent's share, where the run names it or leaves it open."""
    if name is None:
        sampled = isinstance(local, Objective) and local.prefers_minibatches()
        return METHODS[STOCHASTIC if sampled else Method.PROX_PDA]
    if name not in METHODS:
        raise InputError(f"this release of proxmesh has no method {name!r}; upgrade it")
    return METHODS[name]


def make_controller(
    settings: Settings, profiles: Sequence[Profile], network: Network
) -> RoundController:
    """With no method named, the profiles tell which kind the agents have prepared for."""
    sampled = any(StartFacts.are_in(profile.facts) for profile in profiles)
    method = METHODS[settings.method or (STOCHASTIC if sampled else Method.PROX_PDA)]
    method.check(settings)
    return method.make_controller(settings, profiles, network)
