"""A network with one hidden layer, in numpy."""

import numpy as np

from benchmarks.training.data import Split
from proxpda.arrays import Array
from proxpda.objective import BATCH_SIZE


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
