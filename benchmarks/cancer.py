"""The real problem of the comparison with disropt, stated for both sides."""

from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer

from benchmarks.baselines import StackedLogistic

WEIGHT = 0.01
PROBLEM: dict[str, Any] = {
    "kind": "logistic",
    "data": "sklearn:breast_cancer",
    "positive": [1],
    "intercept": False,
    "standardize": True,
    "penalty": {"kind": "nonconvex", "weight": WEIGHT},
}


def signed_rows(agents: int) -> list[np.ndarray]:
    features, labels = load_breast_cancer(return_X_y=True)
    standard = (features - features.mean(axis=0)) / features.std(axis=0)
    return np.array_split(standard * (2 * labels - 1)[:, None], agents)


def stacked(agents: int) -> StackedLogistic:
    return StackedLogistic(signed_rows(agents), WEIGHT)
