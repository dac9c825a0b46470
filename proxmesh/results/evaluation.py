"""What result.json says of how well a model fits: at all agents together, and at each."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from protocol.messages import Evaluate, Evaluation
from protocol.summary import ColumnStatistics, Pooled
from proxmesh.results.inference import infer
from proxmesh.runfile.problem import Supervised
from proxmesh.scoring.scorer import Scorer, Sums
from proxmesh.scoring.worse_fits import worse_fits
from proxpda.wording import listing, quoted


def describe_fit(
    problem: Supervised,
    pooled: Pooled,
    request: Evaluate,
    evaluations: Mapping[str, Evaluation],
    agents: Sequence[str],
    statistics: Sequence[ColumnStatistics],
) -> tuple[dict[str, Any], list[str]]:
    """The keys of result.json, and the warnings. Scores that lack one of `agents` are not given."""
    if failures := list(_failures(evaluations, agents)):
        return {}, failures
    scorer, ordered = problem.scorer, [evaluations[agent] for agent in agents]
    by_agent = {agent: own_scores(scorer, evaluations[agent]) for agent in agents}
    parts = {
        "train": [own.train for own in ordered],
        "holdout": [own.holdout for own in ordered if own.holdout and own.holdout["rows"].any()],
    }
    details: dict[str, Any] = {
        "evaluation": {name: _scores(scorer, sums) for name, sums in parts.items()}
        | {"agents": by_agent},
        scorer.chart_name: {
            name: scorer.chart(sums, request.edges) if sums else None
            for name, sums in parts.items()
        },
    }
    warnings = []
    if problem.holdout and not parts["holdout"]:
        warnings.append("no agent has enough rows to hold any out; raise problem.holdout")
    if problem.split != "by-label":  # That split makes the agents differ on purpose.
        warnings += worse_fits(scorer, dict(zip(agents, parts["train"], strict=True)))
    if problem.standard_errors:
        with np.errstate(all="ignore"):
            table, doubts = infer(problem, pooled, request.coefficients, ordered, statistics)
        details, warnings = details | table, warnings + doubts
    return details, warnings


def own_scores(scorer: Scorer, evaluation: Evaluation) -> dict[str, Any]:
    return {
        name: _scores(scorer, [sums] if sums else [])
        for name, sums in (("train", evaluation.train), ("holdout", evaluation.holdout))
    }


def _scores(scorer: Scorer, parts: Sequence[Sums]) -> dict[str, Any] | None:
    return scorer.scores(parts) if parts else None


def _failures(evaluations: Mapping[str, Evaluation], agents: Sequence[str]) -> Iterator[str]:
    if silent := [agent for agent in agents if agent not in evaluations]:
        yield f"the model has no scores, as none came from {listing(silent)} before the run ended"
    for agent in agents:
        if agent in evaluations and (error := evaluations[agent].error):
            yield f"the model has no scores, as agent {quoted(agent)} failed to give any: {error}"
