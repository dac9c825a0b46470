"""Four agents train one PyTorch network on digits, though each sees only three or four classes.

It needs PyTorch: pip install 'proxmesh[torch]'.
"""

import networkx as nx
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

import proxmesh
from proxpda.objectives import TorchObjective

AGENTS = 4


def main():
    images, labels = load_digits(return_X_y=True)
    tensors = torch.tensor(images / 16).float(), torch.tensor(labels)
    images, test_images, labels, test_labels = train_test_split(*tensors, random_state=0)

    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Dropout(0.1), nn.Linear(64, 10))

    # Every agent gets the same network, and its own rows: here a run of those sorted by label.
    objectives = [
        TorchObjective(network, nn.CrossEntropyLoss(), (images[rows], labels[rows]))
        for rows in labels.argsort(stable=True).chunk(AGENTS)
    ]
    result = proxmesh.solve(objectives, nx.cycle_graph(AGENTS), bits=4, tolerance=0, max_rounds=200)

    trained = objectives[0].load(result.x_mean)
    accuracy = (trained(test_images).argmax(dim=1) == test_labels).float().mean()
    megabytes = result.details["bytes_sent"] / 1e6
    print(f"{result.message}; {accuracy:.1%} right on unseen images; {megabytes:.1f} MB sent")


if __name__ == "__main__":
    main()
