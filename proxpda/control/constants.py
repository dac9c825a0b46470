"""What the controller knows before round 1, from the settings, the profiles and the graph."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proxpda.bounds import penalty_bound, potential_weight
from proxpda.control.forms import largest, require_same_relations, with_bounds
from proxpda.control.plan import Schedule, Settings
from proxpda.errors import InputError
from proxpda.linalg.spectrum import degrees, spectrum
from proxpda.methods import Method
from proxpda.network import Network
from proxpda.steps.base import Form, Profile
from proxpda.steps.facts import Facts
from proxpda.steps.low_rank import RANK
from proxpda.steps.options import MetricKind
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
    #: The metric that `beta: auto` uses.
    metric: MetricKind | None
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
    #: Whether all agents have the same bounds, or none.
    same_bounds: bool

    @property
    def listening(self) -> int:
        """The first rounds, in which scaled blocks only pass their scales on."""
        return 2 * self.height if self.metric is MetricKind.BLOCK_SCALES else 0


def problem_constants(
    settings: Settings, profiles: Sequence[Profile], network: Network
) -> ProblemConstants:
    """Raises InputError where the settings don't suit the problem."""
    method, form = _choose_method(settings), profiles[0].form
    facts: Sequence[Facts] = [Facts.load(profile.facts) for profile in profiles]
    require_same_relations(facts, network.agents)
    # A few power steps fall short of the true curvature.
    curvatures = [
        max(profile.lipschitz or 0.0, 1.2 * (own.curvature or 0.0))
        for profile, own in zip(profiles, facts, strict=True)
    ]
    degree = np.maximum(degrees(network), 1)
    graph = spectrum(network)
    facts = with_bounds(facts, graph)
    # For like agents in their own metric, the best β is where the slowest wave is just damped.
    damping = 1.0 / math.sqrt(2.0 * float(degree.mean()) * graph.sigma)
    swing = 2.0 * float(degree.mean()) * damping

    sigma, proximal_norm = facts[0].sigma, facts[0].proximal_norm
    metric, beta_auto = None, largest(own.beta_start for own in facts)
    if form == "consensus" and not sigma:
        sigma = graph.sigma
        proximal_norm = graph.signless_max + (method.increasing and len(profiles) > 1)
        if not method.linearised:
            metric = _choose_metric(facts, profiles[0].dim, network)
    curvature = max(curvatures) or 1.0
    if settings.beta == "auto" and all(own.scaled_blocks for own in facts):
        # The agents agree on prices, so β is the inverse of a consensus round's.
        metric, beta_auto, curvature = MetricKind.BLOCK_SCALES, 1.0 / damping, 0.0
    elif metric:
        beta_auto = damping
    elif not beta_auto:
        stable = float(np.max(curvatures / degree))
        damped = damping * float(np.mean(curvatures))
        beta_auto = (max(stable, damped / 4.0) if method.linearised else damped / 2.0) or 1.0

    weight = None
    if sigma and proximal_norm is not None:
        weight = potential_weight(sigma, proximal_norm, inexact=method.inexact)
    theory = facts[0].beta_theory or _beta_theory(profiles, method, sigma, proximal_norm)
    if settings.beta == "theory" and theory is None:
        raise _no_theory(profiles, network)
    floor = DENSE_FLOOR * damping if metric is MetricKind.DENSE else 0.0
    root, height = centre(len(profiles), network.edges)
    return ProblemConstants(
        root=root,
        height=height,
        dense_check=_affords_dense_check(facts, profiles[0].shared_dim),
        agents=network.agents,
        method=method,
        metric=metric,
        beta_auto=max(beta_auto, floor),
        beta_floor=floor,
        beta_theory=theory,
        potential_weight=weight,
        curvature=curvature,
        form=form,
        convex=any(own.convex_term for own in facts),
        operators=any(own.operator for own in facts),
        same_bounds=len({own.bounds for own in facts}) == 1,
        patient=form == "coupled",
        window_rounds=max(WINDOW_ROUNDS_MIN, round(3.0 * swing)),
    )


def _affords_dense_check(facts: Sequence[Facts], dim: int) -> bool:
    # A stored run may lack the fact, and its dense metric then vouches for it.
    able = all(own.dense_metric if own.dense_check is None else own.dense_check for own in facts)
    return able and len(facts) * dim**2 <= CHECK_NUMBERS_MAX


def _choose_method(settings: Settings) -> Method:
    scheduled = isinstance(settings.beta, Schedule)
    if settings.method is None:
        return Method.PROX_PDA_IP if scheduled else Method.PROX_PDA
    if scheduled and not Method(settings.method).increasing:
        raise InputError(
            f"algorithm.beta is a schedule, but {settings.method} keeps β constant; "
            "give a number, or choose prox-pda-ip or prox-gpda-ip"
        )
    return Method(settings.method)


def _choose_metric(facts: Sequence[Facts], dim: int, network: Network) -> MetricKind | None:
    """The richest metric that every agent can compute and memory allows."""
    contrasts = [math.log(own.contrast) for own in facts if own.contrast is not None]
    correlated = len(contrasts) == len(facts) and np.mean(contrasts) > math.log(CONTRAST_MIN)
    for kind, possible, size in (
        (MetricKind.DENSE, all(own.dense_metric for own in facts), dim * dim),
        (MetricKind.LOW_RANK, correlated, (1 + 2 * RANK) * dim),
        (MetricKind.DIAGONAL, all(own.diagonal_metric for own in facts), dim),
    ):
        if possible and 2 * len(network.edges) * size <= METRIC_NUMBERS_MAX:
            return kind
    return None


def _beta_theory(
    profiles: Sequence[Profile], method: Method, sigma: float | None, proximal_norm: float | None
) -> float | None:
    """The bound (20), if its constants are known."""
    if not sigma or proximal_norm is None or any(p.lipschitz is None for p in profiles):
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
