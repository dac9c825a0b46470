"""A network with one hidden layer, in numpy, and the digits that it learns."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from proxpda.arrays import Array
from proxpda.objective import BATCH_SIZE


@dataclass(frozen=True)
class Split:
    features: Array
    labels: Array
    test_features: Array
    test_labels: Array

    @classmethod
    def of(cls, features: Array, labels: Array) -> "Split":
        """A fifth of the rows is held out."""
        order = np.random.default_rng(0).permutation(len(labels))
        test, train = np.split(order, [len(labels) // 5])
        return cls(features[train], labels[train], features[test], labels[test])

    def sorted_shares(self, agents: int) -> list[tuple[Array, Array]]:
        """Equal runs of the rows sorted by label, so that an agent sees few classes."""
        parts = np.array_split(np.argsort(self.labels, kind="stable"), agents)
        return [(self.features[part], self.labels[part]) for part in parts]


@cache
def digits() -> Split:
    from sklearn.datasets import load_digits

    features, labels = load_digits(return_X_y=True)
    return Split.of(features / 16, labels)


class Perceptron:
    """The mean cross-entropy of one agent's rows. It counts the rows that it is asked to read."""

    def __init__(
        self,
        features: Array,
        labels: Array,
        hidden: int = 32,
        classes: int = 10,
        activation: str = "relu",
        seed: int = 0,
    ) -> None:
        self.features, self.labels, self.activation = features, labels, activation
        self.shapes = [(features.shape[1], hidden), (hidden,), (hidden, classes), (classes,)]
        rng = np.random.default_rng(seed)
        parts = [rng.normal(size=s) * (len(s) - 1) / np.sqrt(s[0]) for s in self.shapes]
        self.start = np.concatenate([part.ravel() for part in parts])
        self.dim, self.rows_read = self.start.size, 0
        self._ends = np.cumsum([part.size for part in parts]).tolist()

    def value(self, x: Array) -> float:
        self.rows_read += len(self.labels)
        logs = self._forward(x, self.features)[1]
        return -float(logs[np.arange(len(logs)), self.labels].mean())

    def sample_gradient(self, x: Array, rng: np.random.Generator) -> Array:
        rows = rng.integers(len(self.labels), size=BATCH_SIZE)
        self.rows_read += BATCH_SIZE
        features = self.features[rows]
        hidden, logs = self._forward(x, features)
        outer = np.exp(logs)
        outer[np.arange(BATCH_SIZE), self.labels[rows]] -= 1
        slopes = hidden > 0 if self.activation == "relu" else 1 - hidden**2
        inner = outer @ self._layers(x)[2].T * slopes
        parts = features.T @ inner, inner.sum(axis=0), hidden.T @ outer, outer.sum(axis=0)
        return np.concatenate([part.ravel() for part in parts]) / BATCH_SIZE

    def accuracy(self, x: Array, split: Split) -> float:
        guesses = self._forward(x, split.test_features)[1].argmax(axis=1)
        return float(np.mean(guesses == split.test_labels))

    def _layers(self, x: Array) -> list[Array]:
        spans = zip([0, *self._ends], self._ends, self.shapes, strict=False)
        return [x[first:end].reshape(shape) for first, end, shape in spans]

    def _forward(self, x: Array, features: Array) -> tuple[Array, Array]:
        first, first_bias, second, second_bias = self._layers(x)
        hidden = features @ first + first_bias
        hidden = np.maximum(hidden, 0) if self.activation == "relu" else np.tanh(hidden)
        logits = hidden @ second + second_bias
        logits -= logits.max(axis=1, keepdims=True)
        return hidden, logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
