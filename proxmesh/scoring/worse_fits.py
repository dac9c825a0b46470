"""Finds the agents whose rows a model fits much worse than those of the others."""

from collections.abc import Iterator, Mapping

import numpy as np

from proxmesh.scoring.scorer import Scorer, Sums, total
from proxpda.wording import quoted

#: An AUC this far below the median of the others is much worse.
_AUC_DROP = 0.2
#: A difference must be this many standard errors, so as not to be chance.
_STANDARD_ERRORS = 3.5
#: The standard error of fewer rows is itself unsure.
_ROWS_MIN = 10
_NAMED_MAX = 5
_CURE = "check that its columns and its label mean what they do at the others"


def worse_fits(scorer: Scorer, sums: Mapping[str, Sums]) -> list[str]:
    judged = {agent: own for agent, own in sums.items() if own["weighted_rows"].item() >= _ROWS_MIN}
    if len(judged) < 2:
        return []
    with np.errstate(all="ignore"):
        reasons = dict(_lower_aucs(scorer, judged)) | dict(_higher_losses(scorer, judged))
    return [
        f"the model fits agent {quoted(agent)} much worse than the others ({reason}); {_CURE}"
        for agent, reason in list(reasons.items())[:_NAMED_MAX]
    ]


def _higher_losses(scorer: Scorer, sums: Mapping[str, Sums]) -> Iterator[tuple[str, str]]:
    weight, squared_weight, loss, squared_loss = (
        np.array([total([own], name) for own in sums.values()])
        for name in ("weight", "squared_weight", "loss", "squared_loss")
    )
    means = loss / weight
    errors = np.sqrt(np.maximum(squared_loss / weight - means**2, 0) * squared_weight) / weight
    for place, agent in enumerate(sums):
        usual, error = (np.median(np.delete(each, place)) for each in (means, errors))
        sure = means[place] - usual > _STANDARD_ERRORS * np.hypot(errors[place], error)
        worse = means[place] > scorer.much_worse * usual
        if sure and worse and means[place] > scorer.negligible_loss(list(sums.values())):
            yield agent, f"{scorer.loss_name} {means[place]:.3g} against {usual:.3g}"


def _lower_aucs(scorer: Scorer, sums: Mapping[str, Sums]) -> Iterator[tuple[str, str]]:
    """Where one class is rare, even scores that point the wrong way add little to the loss."""
    scored = {agent: scorer.scores([own]).get("auc") for agent, own in sums.items()}
    areas = {agent: auc for agent, auc in scored.items() if auc is not None}
    values = np.array(list(areas.values()))
    for place, (agent, auc) in enumerate(areas.items() if len(areas) > 1 else ()):
        usual, own = np.median(np.delete(values, place)), sums[agent]
        rows = own["classes"] * own["weight"] / own["squared_weight"]
        # The standard error of the AUC of scores that tell nothing; that of better ones is less.
        error = np.sqrt((1 / rows.max() + 1 / (rows.sum() - rows.max())) / 12)
        if usual - auc > max(_AUC_DROP, _STANDARD_ERRORS * error):
            yield agent, f"AUC {auc:.2f} against {usual:.2f}"
