"""What the pilot knows before round 1, from the settings, the profiles and the graph."""

from collections.abc import Sequence
from dataclasses import dataclass

from proxpda.bounds import penalty_bound, potential_weight
from proxpda.errors import InputError
from proxpda.methods import Method
from proxpda.pilot.plan import Network, Schedule, Settings
from proxpda.spectrum import degrees, spectrum
from proxpda.steps.base import Profile

#: (20) is a strict inequality.
THEORY_MARGIN = 1.001


@dataclass(frozen=True)
class Survey:
    agents: Sequence[str]
    method: Method
    #: Where `beta: auto` starts, and the least that it may use.
    beta_auto: float
    beta_floor: float
    beta_theory: float | None
    #: The c of the potential (17), where the form has one.
    potential_weight: float | None
    #: The largest ‖∇²f_i‖ known; 0 if none is.
    curvature: float


def survey(settings: Settings, profiles: Sequence[Profile], network: Network) -> Survey:
    method = _choose_method(settings, profiles)
    curvatures = [p.facts.get("curvature") or p.lipschitz or 0.0 for p in profiles]
    sigma, proximal_norm = _largest(profiles, "sigma"), _largest(profiles, "proximal_norm")
    beta_auto = _largest(profiles, "beta_start")
    if profiles[0].form == "consensus" and not sigma:
        graph = spectrum(network)
        sigma = graph.sigma
        proximal_norm = graph.signless_max + (method.increasing and len(profiles) > 1)
    if not beta_auto:
        beta_auto = max(
            c / max(int(d), 1) for c, d in zip(curvatures, degrees(network), strict=True)
        )
        beta_auto = (beta_auto or 1.0) * (1.05 if method.linearised else 0.125)
    weight = theory = None
    if sigma and proximal_norm:
        weight = potential_weight(sigma, proximal_norm, inexact=method.inexact)
        if all(p.lipschitz is not None for p in profiles):
            # Any positive number is a Lipschitz constant of a constant gradient.
            lipschitz = max(p.lipschitz or 0.0 for p in profiles) or 1.0
            bound = penalty_bound(lipschitz, sigma, proximal_norm, inexact=method.inexact)
            theory = THEORY_MARGIN * bound
    elif all("beta_theory" in p.facts for p in profiles):
        theory = _largest(profiles, "beta_theory")
    if settings.beta == "theory" and theory is None:
        raise _no_theory(profiles, network)
    floor = _largest(profiles, "beta_floor")
    return Survey(
        network.agents, method, max(beta_auto, floor), floor, theory, weight, max(curvatures)
    )


def _largest(profiles: Sequence[Profile], fact: str) -> float:
    return max(p.facts.get(fact, 0.0) for p in profiles)


def _choose_method(settings: Settings, profiles: Sequence[Profile]) -> Method:
    scheduled = isinstance(settings.beta, Schedule)
    if settings.method is None:
        if _largest(profiles, "gradient_only"):
            return Method.PROX_GPDA_IP if scheduled else Method.PROX_GPDA
        return Method.PROX_PDA_IP if scheduled else Method.PROX_PDA
    if scheduled and not settings.method.increasing:
        raise InputError(
            f"algorithm.beta is a schedule, but {settings.method} keeps β constant; "
            "give a number, or choose prox-pda-ip or prox-gpda-ip"
        )
    return settings.method


def _no_theory(profiles: Sequence[Profile], network: Network) -> InputError:
    for agent, profile in zip(network.agents, profiles, strict=True):
        if profile.lipschitz is None:
            return InputError(
                f"beta: theory needs every agent's Lipschitz constant, and agent {agent} has "
                "none; give its objective a `lipschitz`, or use beta: auto"
            )
    return InputError(
        f"beta: theory has no bound for this {profiles[0].form} problem; use beta: auto or a number"
    )
