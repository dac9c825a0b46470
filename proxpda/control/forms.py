"""What the controller must know of coupled blocks and factorisation, beyond their measures."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from proxpda.bounds import potential_weight
from proxpda.errors import InputError
from proxpda.linalg.spectrum import Spectrum
from proxpda.optimality.verdict import Verdict
from proxpda.steps.base import Form
from proxpda.steps.facts import Facts
from proxpda.steps.measures import Measures
from proxpda.wording import quoted

#: Ax = b has no solution if ‖Aᵀr‖² is below this share of ‖r‖², for rows of unit norm: a
#: solution would have to lie 100,000 times further away than the residual r is long.
INFEASIBLE_SHARE = 1e-10


def largest(values: Iterable[float | None]) -> float:
    """Of one of the agents' `Facts`; 0 if none has it."""
    return max(value or 0.0 for value in values)


def with_bounds(facts: Sequence[Facts], graph: Spectrum) -> Sequence[Facts]:
    """The facts, with those for `beta: theory` that depend on all agents and the graph."""
    if facts[0].gram_min is not None:
        sigma, proximal_norm = _coupled_constants(facts, graph)
        return [replace(own, sigma=sigma, proximal_norm=proximal_norm) for own in facts]
    if facts[0].rank is None:
        return facts
    # Shards of different shapes can have the same number of variables.
    if len(ranks := sorted({own.rank or 0 for own in facts})) > 1:
        raise InputError(f"the agents' shards have the ranks {ranks}; give all the same `rank`")
    tau, gamma = largest(own.tau for own in facts), largest(own.gamma for own in facts)
    bound = factorization_bound(tau, gamma, graph.sigma, graph.signless_max)
    return [replace(own, beta_theory=bound) for own in facts]


def require_same_relations(facts: Sequence[Facts], agents: Sequence[str]) -> None:
    first = facts[0].relations
    for agent, own in zip(agents, facts, strict=True):
        if first is not None and own.relations not in (None, first):
            raise InputError(
                f"agents {quoted(agents[0])} and {quoted(agent)} give different relations for the "
                "constraint's rows; give every CoupledBlock the same `relation`"
            )


def factorization_bound(tau: float, gamma: float, sigma: float, proximal_norm: float) -> float:
    """A β that meets (54), with c just above its least value and d = 2.2·c·max(1, τ)."""
    c, reach = 1.01 * potential_weight(sigma, proximal_norm), max(1.0, tau)
    d = 2.2 * c * reach
    first = (c * d + math.sqrt((c * d) ** 2 + 64.0 * (tau**2 + 4.0 * gamma**2) / sigma)) / 2.0
    return 1.01 * max(first, 8.0 * reach / (sigma * (0.5 - c * reach / d)))


def infeasibility(end: Measures) -> str:
    """Why the constraint cannot be met, if these measures prove it."""
    if not (
        end.has_normal_residual and end.normal_residual < INFEASIBLE_SHARE * end.metric_violation
    ):
        return ""
    return (
        f"the constraint is infeasible: its violation cannot fall below {end.violation**0.5:.3g}, "
        "and the multipliers grow without bound; check that the agents' matrices can reach the "
        "sum of their targets"
    )


def proven_infeasibility(verdict: Verdict, form: Form) -> str:
    """The words for a check that has found that no point meets all constraints."""
    amount, which = abs(verdict.infeasible), verdict.worst
    if form == "consensus" and which >= 0:
        return (
            f"the problem is infeasible: the agents' bounds on x[{which}] are disjoint, as one "
            f"agent's lower bound is {amount:.6g} above another's upper bound; widen either"
        )
    if form == "consensus":
        return (
            "the problem is infeasible: the sets that the agents' bounds and `prox` allow have no "
            f"point in common, and the agents stay about {amount:.3g} apart; widen one of them"
        )
    if which >= 0:
        side = "above" if verdict.infeasible > 0.0 else "below"
        return (
            f"the constraint is infeasible: whatever the agents do within their bounds, row "
            f"{which} stays at least {amount:.6g} {side} the sum of its targets; change the "
            "targets or widen the bounds"
        )
    return (
        "the constraint is infeasible: no blocks that the agents allow meet all its rows at once, "
        "and the multipliers grow without bound; check that the agents' matrices can reach the sum "
        "of their targets"
    )


def _coupled_constants(facts: Sequence[Facts], graph: Spectrum) -> tuple[float, float]:
    """Bounds on σ and ‖BᵀB‖ for the constraint with flows, whose AAᵀ is diag(A_iA_iᵀ) + L₋⊗I.

    With s_i the least eigenvalue of A_iA_iᵀ, splitting a vector into its mean over agents and
    the rest gives σ ≥ mean(s)·σ(L₋)/(σ(L₋) + mean(s) + max(s)). That is 0, and so no bound,
    unless some A_i has full row rank.
    """
    least = [own.gram_min or 0.0 for own in facts]
    mean = sum(least) / len(least)
    # BᵀB ⪯ G/β, and d_i + d_j ≤ 2·max d ≤ 2·λ_max(L₋).
    blocks = 2.0 * largest(own.gram_max for own in facts) + 1.0
    sigma = mean * graph.sigma / (graph.sigma + mean + max(least))
    return sigma, max(blocks, 4.0 * graph.signed_max)
