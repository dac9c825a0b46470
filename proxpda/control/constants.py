"""What the controller knows before round 1, from the settings, the profiles and the graph."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proxpda.bounds import penalty_bound, potential_weight
from proxpda.control.forms import require_same_relations, with_bounds
from proxpda.control.plan import Schedule, Settings
from proxpda.errors import InputError
from proxpda.linalg.spectrum import degrees, spectrum
from proxpda.methods import Method
from proxpda.network import Network
from proxpda.steps.base import Form, Profile
from proxpda.steps.low_rank import RANK
from proxpda.steps.metric import BLOCK_SCALES, DENSE, DIAGONAL, LOW_RANK
from proxpda.tree import centre
from proxpda.wording import quoted

#: (20) is a strict inequality.
THEORY_MARGIN = 1.001
#: The metrics of all edges together hold at most this many numbers.
METRIC_NUMBERS_MAX = 2**24
#: The Hessians of all agents in a check hold at most this many.
CHECK_NUMBERS_MAX = 2**26
#: Below this `low_rank.contrast`, a few directions would cost more than they save.
CONTRAST_MIN = 3.0
#: A dense metric follows f so closely that only a run-off asks for less than this share of β.
DENSE_FLOOR = 0.02
#: Two leases, less a round that shows no trend.
WINDOW_ROUNDS_MIN = 19


@dataclass(frozen=True)
class ProblemConstants:
    agents: Sequence[str]
    method: Method
    #: The metric that `beta: auto` uses: `DENSE`, `LOW_RANK`, `DIAGONAL`, or 0 for none.
    metric: float
    #: Where `beta: auto` starts, and the least that it may use.
    beta_auto: float
    beta_floor: float
    beta_theory: float | None
    #: The c of the potential (17), where the form has one.
    potential_weight: float | None
    #: The largest ‖∇²f_i‖ known, or 1; 0 where the steps scale their measures themselves.
    curvature: float
    #: The rounds over which a trend is judged: about one swing of the graph's slowest wave.
    window_rounds: int
    #: Whether a swing may fade slowly at any β, as it does where Ax = b is ill conditioned.
    patient: bool
    #: The position of the agent at the root of the checks' tree, and the tree's height.
    root: int
    height: int
    #: Whether checks sum whole Hessians.
    dense_check: bool
    form: Form
    #: Whether some agent has a convex term, and whether some term has a user's operator.
    convex: bool
    operators: bool


def problem_constants(
    settings: Settings, profiles: Sequence[Profile], network: Network
) -> ProblemConstants:
    """Raises InputError where the settings don't suit the problem."""
    method = _choose_method(settings, profiles)
    require_same_relations(profiles, network.agents)
    # A few power steps fall short of the true curvature.
    curvatures = [max(p.lipschitz or 0.0, 1.2 * p.facts.get("curvature", 0.0)) for p in profiles]
    degree = np.maximum(degrees(network), 1)
    graph = spectrum(network)
    profiles = with_bounds(profiles, graph)
    # For like agents in their own metric, the best β is where the slowest wave is just damped.
    damping = 1.0 / math.sqrt(2.0 * float(degree.mean()) * graph.sigma)
    swing = 2.0 * float(degree.mean()) * damping

    sigma, proximal_norm = _largest(profiles, "sigma"), _largest(profiles, "proximal_norm")
    metric, beta_auto = 0.0, _largest(profiles, "beta_start")
    if profiles[0].form == "consensus" and not sigma:
        sigma = graph.sigma
        proximal_norm = graph.signless_max + (method.increasing and len(profiles) > 1)
        if not method.linearised:
            metric = _choose_metric(profiles, network)
    curvature = max(curvatures) or 1.0
    if settings.beta == "auto" and all("scaled_blocks" in p.facts for p in profiles):
        # The agents agree on prices, so β is the inverse of a consensus round's.
        metric, beta_auto, curvature = BLOCK_SCALES, 1.0 / damping, 0.0
    elif metric:
        beta_auto = damping
    elif not beta_auto:
        stable = float(np.max(curvatures / degree))
        damped = damping * float(np.mean(curvatures))
        beta_auto = (max(stable, damped / 4.0) if method.linearised else damped / 2.0) or 1.0

    weight = None
    if sigma and proximal_norm:
        weight = potential_weight(sigma, proximal_norm, inexact=method.inexact)
    theory = _beta_theory(profiles, method, sigma, proximal_norm)
    if settings.beta == "theory" and theory is None:
        raise _no_theory(profiles, network)
    floor = DENSE_FLOOR * damping if metric == DENSE else _largest(profiles, "beta_floor")
    root, height = centre(len(profiles), network.edges)
    return ProblemConstants(
        root=root,
        height=height,
        dense_check=_affords_dense_check(profiles),
        agents=network.agents,
        method=method,
        metric=metric,
        beta_auto=max(beta_auto, floor),
        beta_floor=floor,
        beta_theory=theory,
        potential_weight=weight,
        curvature=curvature,
        form=profiles[0].form,
        convex=bool(_largest(profiles, "convex_term")),
        operators=bool(_largest(profiles, "operator")),
        patient=profiles[0].form == "coupled",
        window_rounds=max(WINDOW_ROUNDS_MIN, round(3.0 * swing)),
    )


def _affords_dense_check(profiles: Sequence[Profile]) -> bool:
    # A stored run's profiles may lack the fact, and its dense metric then vouches for it.
    able = all(p.facts.get("dense_check", p.facts.get("dense_metric")) for p in profiles)
    return able and len(profiles) * profiles[0].shared_dim ** 2 <= CHECK_NUMBERS_MAX


def _largest(profiles: Sequence[Profile], fact: str) -> float:
    return max(p.facts.get(fact, 0.0) for p in profiles)


def _choose_method(settings: Settings, profiles: Sequence[Profile]) -> Method:
    scheduled = isinstance(settings.beta, Schedule)
    if settings.method is None:
        if _largest(profiles, "gradient_only"):
            return Method.PROX_GPDA_IP if scheduled else Method.PROX_GPDA
        return Method.PROX_PDA_IP if scheduled else Method.PROX_PDA
    if scheduled and not Method(settings.method).increasing:
        raise InputError(
            f"algorithm.beta is a schedule, but {settings.method} keeps β constant; "
            "give a number, or choose prox-pda-ip or prox-gpda-ip"
        )
    return Method(settings.method)


def _choose_metric(profiles: Sequence[Profile], network: Network) -> float:
    """The richest metric that every agent can compute and memory allows."""
    dim, ends = profiles[0].dim, 2 * len(network.edges)
    kinds = [(DENSE, "dense_metric", dim * dim), (DIAGONAL, "diagonal_metric", dim)]
    if np.mean([math.log(p.facts.get("contrast", 1.0)) for p in profiles]) > math.log(CONTRAST_MIN):
        kinds.insert(1, (LOW_RANK, "contrast", (1 + 2 * RANK) * dim))
    for kind, fact, size in kinds:
        if ends * size <= METRIC_NUMBERS_MAX and all(fact in p.facts for p in profiles):
            return kind
    return 0.0


def _beta_theory(
    profiles: Sequence[Profile], method: Method, sigma: float, proximal_norm: float
) -> float | None:
    if all("beta_theory" in p.facts for p in profiles):
        return _largest(profiles, "beta_theory")
    if not (sigma and proximal_norm) or any(p.lipschitz is None for p in profiles):
        return None
    # Any positive number is a Lipschitz constant of a constant gradient.
    lipschitz = max(p.lipschitz or 0.0 for p in profiles) or 1.0
    return THEORY_MARGIN * penalty_bound(lipschitz, sigma, proximal_norm, inexact=method.inexact)


def _no_theory(profiles: Sequence[Profile], network: Network) -> InputError:
    for agent, profile in zip(network.agents, profiles, strict=True):
        if profile.lipschitz is None:
            return InputError(
                f"beta: theory needs every agent's Lipschitz constant, and agent {quoted(agent)} "
                "has none; give its objective a `lipschitz`, or use beta: auto"
            )
    return InputError(
        f"beta: theory has no bound for this {profiles[0].form} problem; use beta: auto or a number"
    )
