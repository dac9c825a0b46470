"""The pooled AUC on scores that are hard to put in bins."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from proxmesh.scoring.classifiers import TwoClasses
from proxmesh.scoring.scorer import Guess, Rows

RANDOM = np.random.default_rng(0)
NORMAL, ONES = RANDOM.normal(size=20_000), np.ones(20_000)


def pooled(linear, positive, centre, spread):
    scorer = TwoClasses()
    edges = scorer.edges(Guess(centre, spread, 1.0, np.empty(0)), 8)
    rows = Rows(linear[:, None], np.where(positive, 1.0, -1.0), ONES, 0 * ONES)
    sites = [Rows(*(part[at::8] for part in rows)) for at in range(8)]
    if not scorer.is_sure(parts := [scorer.sums(own, edges) for own in sites]):
        edges = scorer.finer_edges(parts, edges)
        parts = [scorer.sums(own, edges) for own in sites]
    return scorer.scores(parts), parts


@pytest.mark.parametrize(
    ("linear", "centre", "spread"),
    [
        (NORMAL - 7, -7, 1),
        (NORMAL * 1e-6 - 7, -7, 1e-6),
        (NORMAL * 0.01 - 7, -7, 1),
        (NORMAL * 100, 0, 3),
        (np.exp(3 * NORMAL) / 100, 1, 3),
        (NORMAL.round() - 3, -3, 1),
    ],
)
@pytest.mark.parametrize("intercept", [0, -7])
def test_the_auc_is_within_0_002(linear, centre, spread, intercept):
    positive = np.random.default_rng(1).logistic(size=len(linear)) < NORMAL + intercept
    scores, _ = pooled(linear, positive, centre, spread)
    assert scores["auc"] == pytest.approx(roc_auc_score(positive, linear), abs=0.002)


def test_one_class_alone_has_no_auc():
    assert pooled(NORMAL, NORMAL > 99, 0, 1)[0]["auc"] is None


def test_what_is_sent_does_not_grow_with_the_rows():
    scorer, rows = TwoClasses(), Rows(NORMAL[:, None], np.sign(NORMAL), ONES, ONES)
    edges = scorer.edges(Guess(0, 1, 1, np.empty(0)), 2)
    few, many = (scorer.sums(Rows(*(part[:count] for part in rows)), edges) for count in (0, 9999))
    assert {name: sums.shape for name, sums in few.items()} == {
        name: sums.shape for name, sums in many.items()
    }
