"""Small classifiers in numpy, which can take the gradients of many agents in one pass."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from benchmarks.training.data import Split
from proxpda.arrays import Array
from proxpda.objective import BATCH_SIZE


@dataclass(frozen=True)
class Layer:
    """A matrix of inputs × outputs and a bias. In a convolution, entries share their parameters."""

    inputs: int
    outputs: int
    fan_in: int
    channels: int
    #: For each position of the kernel, the entries of the flat matrix that hold its weights.
    entries: np.ndarray | None = None

    @classmethod
    def dense(cls, inputs: int, outputs: int) -> Self:
        return cls(inputs, outputs, inputs, outputs)

    @classmethod
    def convolution(cls, side: int, before: int, after: int) -> Self:
        """3 × 3, on square images with `before` channels."""
        row, column, down, right, read, written = np.indices(
            (side - 2, side - 2, 3, 3, before, after)
        )
        inputs = ((row + down) * side + column + right) * before + read
        outputs = (row * (side - 2) + column) * after + written
        width = (side - 2) ** 2 * after
        entries = (inputs * width + outputs).reshape((side - 2) ** 2, -1)
        return cls(side**2 * before, width, 9 * before, after, entries)

    @property
    def size(self) -> int:
        return (self.fan_in + 1) * self.channels

    def unpack(self, parameters: Array) -> tuple[Array, Array]:
        """Each agent's matrix and bias."""
        matrix, bias = parameters[:, : -self.channels], parameters[:, -self.channels :]
        if self.entries is not None:
            kernel = matrix[:, None]
            matrix = np.zeros((len(kernel), self.inputs * self.outputs), np.float32)
            matrix[:, self.entries], bias = kernel, np.tile(bias, len(self.entries))
        return matrix.reshape(-1, self.inputs, self.outputs), bias[:, None]

    def gradient(self, inputs: Array, slopes: Array) -> list[Array]:
        matrix = (inputs.transpose(0, 2, 1) @ slopes).reshape(len(inputs), -1)
        if self.entries is not None:
            matrix = matrix[:, self.entries].sum(axis=1)
        return [matrix, slopes.reshape(len(inputs), -1, self.channels).sum(axis=1)]


class Network:
    """Computes in single precision. Every array has a first axis for the agents."""

    def __init__(self, *layers: Layer, activation: str = "relu") -> None:
        self.layers, self._is_relu = layers, activation == "relu"

    def start(self, seed: int) -> Array:
        """As PyTorch draws it."""
        rng = np.random.default_rng(seed)
        return np.concatenate(
            [rng.uniform(-1, 1, one.size) / one.fan_in**0.5 for one in self.layers]
        )

    def log_probabilities(self, models: Array, features: Array) -> Array:
        return self._forward(models, features)[0]

    def gradients(self, models: Array, features: Array, labels: Array) -> Array:
        """Of the mean cross-entropy."""
        logs, tape = self._forward(models, features)
        slopes = (np.exp(logs) - (labels[..., None] == np.arange(logs.shape[2]))) / labels.shape[1]
        parts: list[Array] = []
        for layer, inputs, matrix in reversed(tape):
            parts[:0] = layer.gradient(inputs, slopes)
            if layer is not self.layers[0]:
                slopes = slopes @ matrix.transpose(0, 2, 1)
                slopes *= inputs > 0 if self._is_relu else 1 - inputs**2
        return np.concatenate(parts, axis=1)

    def worst_accuracy(self, models: Array, split: Split) -> float:
        guesses = self.log_probabilities(models, split.test_features[None]).argmax(axis=2)
        return float((guesses == split.test_labels).mean(axis=1).min())

    def _forward(self, models: Array, features: Array) -> tuple[Array, list[tuple]]:
        rest, values = np.asarray(models, np.float32), np.asarray(features, np.float32)
        tape = []
        for layer in self.layers:
            if tape:
                values = np.maximum(values, 0) if self._is_relu else np.tanh(values)
            matrix, bias = layer.unpack(rest[:, : layer.size])
            tape.append((layer, values, matrix))
            rest, values = rest[:, layer.size :], values @ matrix + bias
        values -= values.max(axis=2, keepdims=True)
        return values - np.log(np.exp(values).sum(axis=2, keepdims=True)), tape


def perceptron(*widths: int, activation: str = "relu") -> Network:
    return Network(*map(Layer.dense, widths, widths[1:]), activation=activation)


class Share:
    """One agent's objective. It counts the rows that it is asked to read."""

    def __init__(self, network: Network, features: Array, labels: Array, seed: int) -> None:
        self.network, self.features, self.labels = network, features, labels
        self.start = network.start(seed)
        self.dim, self.rows_read = self.start.size, 0

    def value(self, x: Array) -> float:
        self.rows_read += len(self.labels)
        (logs,) = self.network.log_probabilities(x[None], self.features[None])
        return -float(logs[np.arange(len(logs)), self.labels].mean())

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        rows = rng.integers(len(self.labels), size=BATCH_SIZE)
        self.rows_read += BATCH_SIZE
        return self.features[rows], self.labels[rows]

    def sample_gradient(self, x: Array, rng: np.random.Generator) -> Array:
        features, labels = self.draw(rng)
        return self.network.gradients(x[None], features[None], labels[None])[0]
