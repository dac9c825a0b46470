"""Convolutional networks in PyTorch."""

import torch
from torch import nn

from benchmarks.training.data import Split
from proxpda.arrays import Array
from proxpda.objectives import TorchObjective


def network(side: int, channels: tuple[int, int], hidden: int, seed: int = 0) -> nn.Module:
    """Two 3 × 3 convolutions, a pooling and two dense layers, for square images in ten classes."""
    torch.manual_seed(seed)
    return nn.Sequential(
        nn.Unflatten(1, (1, side, side)),
        nn.Conv2d(1, channels[0], 3),
        nn.ReLU(),
        nn.Conv2d(*channels, 3),
        nn.ReLU(),
        nn.MaxPool2d(2),
        nn.Flatten(),
        nn.Linear(channels[1] * (side // 2 - 2) ** 2, hidden),
        nn.ReLU(),
        nn.Linear(hidden, 10),
    )


class Classifier(TorchObjective):
    def __init__(self, module: nn.Module, features: Array, labels: Array) -> None:
        super().__init__(module, nn.CrossEntropyLoss(), (features, labels))

    def accuracy(self, x: Array, split: Split) -> float:
        with torch.no_grad():
            guesses = self.load(x)(torch.tensor(split.test_features).float()).argmax(dim=1)
        return float((guesses.numpy() == split.test_labels).mean())
