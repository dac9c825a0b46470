"""Problems that are hard on a choice of β."""

import numpy as np
from scipy import sparse
from sklearn.datasets import load_breast_cancer

from proxpda.objective import Objective
from proxpda.objectives import LeastSquares, Logistic, Penalty, QuadraticForm


class Altered(Objective):
    """An objective times `scale`, which may misstate its Lipschitz constant or hide its Hessian."""

    def __init__(self, inner, scale=1.0, claim=1.0, hessian=True):
        self.inner, self.scale, self.dim = inner, scale, inner.dim
        self.has_hessian = hessian
        self.lipschitz = claim and inner.lipschitz and claim * scale * inner.lipschitz

    @property
    def start(self):
        return self.inner.start

    def value_and_gradient(self, x):
        value, gradient = self.inner.value_and_gradient(x)
        return self.scale * value, self.scale * gradient

    def value(self, x):
        return self.value_and_gradient(x)[0]

    def gradient(self, x):
        return self.value_and_gradient(x)[1]

    def hessian(self, x):
        return self.scale * self.inner.hessian(x)


class Quartic(Objective):
    """¼‖x‖⁴ − pull·x: flat at the start, and with no Lipschitz constant."""

    def __init__(self, pull):
        self.pull, self.dim = pull, len(pull)

    def value(self, x):
        return (x @ x) ** 2 / 4 - self.pull @ x

    def gradient(self, x):
        return (x @ x) * x - self.pull


def quartics(agents, size=100.0):
    return list(map(Quartic, size * np.random.default_rng(0).normal(1, 1, size=(agents, 3))))


def with_a_concave_agent(agents, share=0.5, at=0, seed=0):
    """Quadratics, of which one is concave and cancels this share of the others' curvature."""
    rng = np.random.default_rng(seed)
    curvatures = rng.uniform(0.5, 2.0, size=(agents, 3))
    curvatures[at] = -share * (curvatures.sum(axis=0) - curvatures[at])
    return [QuadraticForm(np.diag(own), rng.normal(size=3)) for own in curvatures]


def classifiers(features, labels, agents, penalty="nonconvex", weight=0.01):
    share = Penalty(penalty, weight / agents)
    parts = np.array_split(np.arange(len(labels)), agents)
    return [Logistic(features[rows], labels[rows], len(labels), share) for rows in parts]


def cancer(agents, *, columns=30, by_label=False, standardize=True, **penalty):
    features, labels = load_breast_cancer(return_X_y=True)
    features = features[:, :columns]
    if standardize:
        features = (features - features.mean(axis=0)) / features.std(axis=0)
    order = np.argsort(labels, kind="stable") if by_label else slice(None)
    return classifiers(features[order], 2.0 * labels[order] - 1, agents, **penalty)


def wide(agents, rows=400, columns=3000, **penalty):
    rng = np.random.default_rng(0)
    features = sparse.random_array((rows, columns), density=0.01, format="csr", rng=rng)
    labels = np.sign(features @ rng.normal(size=columns) + rng.normal(size=rows))
    return classifiers(features, labels, agents, **penalty)


def separable(agents, **penalty):
    features = np.random.default_rng(0).normal(size=(60, 3))
    return classifiers(features, np.sign(features @ [1.0, -2.0, 0.5]), agents, **penalty)


def slope(objectives, x):
    """‖∇f(x̄)‖ as a share of ‖∇f(x⁰)‖."""
    at_mean, at_start = (
        np.linalg.norm(sum(f.gradient(point) for f in objectives))
        for point in (x.mean(axis=0), objectives[0].start)
    )
    return at_mean / at_start


def correlated(agents, rows=600, columns=220, spread=0.0):
    """Least squares on features that are random walks, in units up to 10^±spread."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(rows, columns)).cumsum(axis=1) / np.sqrt(np.arange(1, columns + 1))
    features += 0.3 * rng.normal(size=features.shape)
    targets = features @ rng.normal(size=columns) + rng.normal(size=rows)
    features *= np.logspace(-spread, spread, columns)
    parts = np.array_split(np.arange(rows), agents)
    return [LeastSquares(features[own], targets[own], rows) for own in parts]
