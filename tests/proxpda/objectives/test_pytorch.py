"""`TorchObjective`. `make test-torch` installs what these need."""

import random
import sys

import networkx as nx
import numpy as np
import pytest

import proxmesh
from benchmarks.training.data import digits
from proxpda.objectives import TorchObjective, check_gradient
from tests.support import ROOT, assert_same_bits, call

torch = pytest.importorskip("torch")
nn = torch.nn

RNG = np.random.default_rng(0)
INPUTS = RNG.normal(size=(90, 4))
LABELS = (INPUTS[:, 0] * INPUTS[:, 1] > 0).astype(np.int64)
LOSS = nn.CrossEntropyLoss()


def network(*middle):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(4, 8), *middle, nn.Tanh(), nn.Linear(8, 2))


def shares(module):
    return [TorchObjective(module, LOSS, (INPUTS[i::3], LABELS[i::3]), 8) for i in range(3)]


class Jittered(torch.utils.data.Dataset):
    """Draws from all three global generators, as augmentations do."""

    def __len__(self):
        return len(LABELS)

    def __getitem__(self, row):
        return INPUTS[row] + random.random() + np.random.rand() + torch.rand(1).item(), LABELS[row]


@pytest.mark.parametrize(
    "loss",
    [
        LOSS,
        nn.CrossEntropyLoss(reduction="sum"),
        nn.CrossEntropyLoss(weight=torch.tensor([1.0, 9.0]).double()),
    ],
    ids=["mean", "sum", "weighted"],
)
@pytest.mark.parametrize("as_dataset", [False, True])
def test_the_value_and_gradient_are_those_of_torch_on_all_rows(loss, as_dataset):
    module, tensors = network().double(), (torch.tensor(INPUTS), torch.tensor(LABELS))
    objective = TorchObjective(
        module, loss, list(zip(*tensors, strict=True)) if as_dataset else tensors
    )
    value = loss(module(tensors[0]), tensors[1])
    slopes = torch.autograd.grad(value, module.parameters())
    assert objective.value(objective.start) == pytest.approx(value.item(), rel=1e-12)
    expected = torch.cat([slope.ravel() for slope in slopes])
    np.testing.assert_allclose(objective.gradient(objective.start), expected, atol=1e-12)
    assert check_gradient(objective) < 1e-6


@pytest.mark.parametrize("data", [(INPUTS, LABELS), Jittered()], ids=["dropout", "augmented"])
def test_randomness_comes_from_the_generator_and_leaves_the_callers_alone(data):
    objective = TorchObjective(network(nn.Dropout(0.5)), LOSS, data, batch_size=90)
    before = torch.get_rng_state(), random.getstate()
    first, again, other = (
        objective.sample_gradient(objective.start, np.random.default_rng(seed))
        for seed in (1, 1, 2)
    )
    assert first.tobytes() == again.tobytes()
    assert not np.allclose(first, other, atol=1e-4)
    assert before[0].equal(torch.get_rng_state())
    assert before[1] == random.getstate()


def test_frozen_parameters_stay_and_the_users_module_is_not_touched():
    module = network()
    module[0].requires_grad_(False)
    before = {name: tensor.clone() for name, tensor in module.state_dict().items()}
    objectives = shares(module)
    result = proxmesh.solve(objectives, nx.cycle_graph(3), backend="sim", max_rounds=10)
    assert (result.method, result.x.shape) == ("stochastic-prox-pda", (3, 18))
    trained = objectives[0].load(result.x_mean)
    assert trained[0].weight.equal(before["0.weight"])
    np.testing.assert_allclose(trained[2].bias.detach(), result.x_mean[-2:], rtol=1e-6)
    assert not trained[2].bias.equal(before["2.bias"])
    assert all(tensor.equal(before[name]) for name, tensor in module.state_dict().items())


def test_batch_norm_is_refused_by_name_unless_its_statistics_are_fixed():
    with pytest.raises(proxmesh.InputError, match=r"1\.running_mean.*GroupNorm"):
        shares(network(nn.BatchNorm1d(8)))
    objective = shares(network(nn.BatchNorm1d(8).eval()))[0]
    assert objective.load(objective.start)[1].num_batches_tracked == 0


@pytest.mark.parametrize(
    ("module", "data", "message"),
    [
        (len, (INPUTS, LABELS), r"torch\.nn\.Module"),
        (network().requires_grad_(False), (INPUTS, LABELS), "unfreeze"),
        (network(), (INPUTS, LABELS[:5]), "rows"),
        (network(), (INPUTS[:0], LABELS[:0]), "no rows"),
        (network(), (INPUTS[:, :3], LABELS), "shapes"),
        (network(), INPUTS, "pair"),
        (network(), torch.utils.data.DataLoader(Jittered()), "DataLoader"),
    ],
)
def test_what_does_not_fit_is_refused(module, data, message):
    with pytest.raises(proxmesh.InputError, match=message):
        TorchObjective(module, LOSS, data)


@pytest.mark.parametrize("bits", [None, 4])
def test_dropout_replays_to_the_bit_in_a_process_that_is_killed(bits):
    objectives, graph = shares(network(nn.Dropout(0.3))), nx.cycle_graph(3)
    kill = {"kind": "kill", "target": "1", "at_round": 12, "restart_after": 0}
    options = {"max_rounds": 20, "bits": bits, "recovery": {"checkpoint_seconds": 0}}
    result = proxmesh.solve(objectives, graph, faults=[kill], **options)
    assert result.restarts == 1
    assert_same_bits(result, proxmesh.solve(objectives, graph, backend="sim", **options))


class Recurrent(nn.Module):
    """Reads an image row by row."""

    def __init__(self):
        super().__init__()
        self.gru, self.head = nn.GRU(8, 32, batch_first=True), nn.Linear(32, 10)

    def forward(self, images):
        return self.head(self.gru(images.view(-1, 8, 8))[0][:, -1])


@pytest.mark.slow
def test_a_recurrent_network_does_not_stall_on_digits_sorted_by_label():
    torch.manual_seed(0)
    module, split = Recurrent(), digits()
    objectives = [TorchObjective(module, LOSS, share) for share in split.sorted_shares(8)]
    result = proxmesh.solve(objectives, nx.cycle_graph(8), backend="sim", max_rounds=200)
    for x in result.x:
        guesses = objectives[0].load(x)(torch.tensor(split.test_features)).argmax(dim=1)
        assert (guesses.numpy() == split.test_labels).mean() >= 0.8


def test_the_example_learns(tmp_path):
    printed = call(sys.executable, ROOT / "examples/pytorch_digits.py", cwd=tmp_path, seconds=230)
    assert float(printed.split("; ")[1].split("%")[0]) >= 94
