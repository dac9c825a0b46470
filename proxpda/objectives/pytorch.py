"""A `torch.nn.Module`, its loss and one agent's rows, as an objective."""

import copy
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from xxhash import xxh3_64

from proxpda.arrays import Array
from proxpda.errors import InputError, ObjectiveError
from proxpda.inputs import count, finite_array
from proxpda.objective import BATCH_SIZE, Objective, Sample, draw_rows
from proxpda.objectives.custom import describe_error
from proxpda.objectives.torch_rows import Rows
from proxpda.wording import listing

#: The global generators are shared by all agents of a process, and by an agent's threads.
_LOCK = threading.RLock()


class TorchObjective(Objective):
    """f(x) = the mean of `loss(module(inputs), targets)` over one agent's rows.

    x holds the parameters that require a gradient, in the order of `module.parameters()`.
    Minibatches run in the mode that the module is in. `value` and `gradient` run in evaluation
    mode, so without dropout.

    Args:
        module: it is copied, and never changed. Give every agent the same one.
        loss: returns the mean over a batch. With `reduction="sum"`, f is the sum over the rows.
        data: a `Dataset` of (input, target) pairs, or a pair of tensors or arrays. With more
            than two entries, the last is the target and the others are the module's arguments.
        batch_size: the rows in a minibatch.

    Raises:
        InputError: the three don't fit together, or training changes a buffer of the module.
    """

    has_minibatches = True

    def __init__(
        self, module: Any, loss: Callable[[Any, Any], Any], data: Any, batch_size: int = BATCH_SIZE
    ) -> None:
        self._module, self._loss = _checked_copy(module), loss
        self._parameters = _trained(self._module)
        self._sizes = [parameter.numel() for parameter in self._parameters]
        self._rows = Rows(data, self._parameters[0].dtype)
        self.dim, self.batch_size = sum(self._sizes), count(batch_size, "batch_size")
        if all(parameter.element_size() <= 4 for parameter in self._parameters):
            self.minibatch_dtype = np.float32
        # Kept in the module's own precision, which is usually half of x's.
        self._start = _flat(self._parameters)
        self._buffers = {name: buffer.clone() for name, buffer in self._module.named_buffers()}
        self._modes = [part.training for part in self._module.modules()]
        self.frozen_checksum = _checksum(self._module)
        try:
            with self._holding(self.start, seed=0, training=False):
                self._mean_weight = self._measure_weights()
            self.sample_gradient(self.start, np.random.default_rng(0))
        except ObjectiveError as error:
            raise InputError(str(error)) from error.__cause__

    @property
    def start(self) -> Array:
        return np.array(self._start.double().numpy())

    def load(self, x: Array) -> Any:
        """A new module that holds x, in evaluation mode."""
        with _LOCK:
            module = copy.deepcopy(self._module)
        self._assign(_trained(module), finite_array(x, "x", (self.dim,)))
        return module.eval()

    def value(self, x: Array) -> float:
        import torch

        with self._holding(x, seed=0, training=False), torch.no_grad():
            return sum(share * self._batch_loss(rows).item() for share, rows in self._batches())

    def gradient(self, x: Array) -> Array:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros(self.dim)
        with self._holding(x, seed=0, training=False):
            for share, rows in self._batches():
                loss, slopes = self._differentiate(rows, np.float64)
                value += share * loss
                gradient += share * slopes
        return value, gradient

    def prefers_minibatches(self) -> bool:
        return True

    def sample_minibatch(
        self, x: Array, rng: np.random.Generator, batch_size: int | None = None
    ) -> Sample:
        rows = draw_rows(rng, len(self._rows), batch_size or self.batch_size)
        with self._holding(x, seed=int(rng.integers(2**32)), training=True):
            return Sample(*self._differentiate(rows, _precision(x)))

    def _batches(self) -> Iterator[tuple[float, np.ndarray]]:
        """All rows, a batch at a time, each with its share of the whole."""
        total = len(self._rows)
        for first in range(0, total, self.batch_size):
            rows = np.arange(first, min(first + self.batch_size, total))
            yield len(rows) / total, rows

    def _batch_loss(self, rows: np.ndarray) -> Any:
        *inputs, targets = self._rows.take(rows)
        outputs = self._module(*inputs)
        loss = self._loss(outputs, targets).mean()
        if getattr(self._loss, "reduction", None) == "sum":
            return loss * (len(self._rows) / len(rows))
        if self._mean_weight is None:
            return loss
        # torch divides by the batch's own weights, which would bias the estimate.
        weight = _target_weight(self._loss, targets)
        return loss * (weight / len(rows) / self._mean_weight) if weight else 0 * outputs.sum()

    def _measure_weights(self) -> float | None:
        """The mean weight of a row's targets, for a loss with class weights or ignored targets."""
        import torch

        loss: Any = self._loss
        weighs = isinstance(loss, torch.nn.CrossEntropyLoss | torch.nn.NLLLoss)
        if not weighs or loss.reduction != "mean":
            return None
        # Without class weights, only padded sequences make it worth a pass over a Dataset.
        first = self._rows.take(np.arange(1))[-1]
        if first.is_floating_point() or (loss.weight is None and first.ndim == 1):
            return None
        weights = (_target_weight(loss, self._rows.take(rows)[-1]) for _, rows in self._batches())
        return sum(weights) / len(self._rows)

    def _differentiate(self, rows: np.ndarray, dtype: type) -> tuple[float, Array]:
        import torch

        with torch.enable_grad():
            loss = self._batch_loss(rows)
            slopes = torch.autograd.grad(loss, self._parameters, allow_unused=True)
        gradient: Array = np.empty(self.dim, dtype)
        for part, slope in zip(torch.from_numpy(gradient).split(self._sizes), slopes, strict=True):
            if slope is None:
                part.zero_()
            else:
                part.view(slope.shape).copy_(slope.to_dense())
        return loss.item(), gradient

    def _assign(self, parameters: list[Any], x: Array) -> None:
        import torch

        # torch warns of an array that is read-only.
        parts = torch.from_numpy(np.require(x, _precision(x), ["C", "W"])).split(self._sizes)
        with torch.no_grad():
            for parameter, part in zip(parameters, parts, strict=True):
                parameter.copy_(part.view(parameter.shape))

    @contextmanager
    def _holding(self, x: Array, *, seed: int, training: bool) -> Iterator[None]:
        """Run the module with the parameters x. The result depends on x and `seed` alone."""
        with _LOCK, _reproducible(seed, self._rows.runs_user_code):
            self._assign(self._parameters, x)
            for part, mode in zip(self._module.modules(), self._modes, strict=True):
                if part.training != (training and mode):
                    part.training = training and mode
            try:
                yield
            except Exception as error:
                raise ObjectiveError(
                    f"the module, its loss or its data raised {describe_error(error)}"
                ) from error
            self._check_buffers()

    def _check_buffers(self) -> None:
        changed = [
            name
            for name, buffer in self._module.named_buffers()
            if name not in self._buffers or not _same(buffer, self._buffers[name])
        ]
        if changed:
            raise ObjectiveError(
                f"running the module changes its buffers {listing(changed)}, which agents can "
                "neither share nor replay; use GroupNorm or LayerNorm in place of BatchNorm, or "
                "call .eval() on those layers to keep their statistics fixed"
            )


def _checked_copy(module: Any) -> Any:
    try:
        import torch
    except ImportError:
        raise InputError("TorchObjective needs PyTorch: pip install 'proxmesh[torch]'") from None
    if not isinstance(module, torch.nn.Module):
        raise InputError(f"the module must be a torch.nn.Module, not a {type(module).__name__}")
    for name, parameter in module.named_parameters():
        if torch.nn.parameter.is_lazy(parameter):
            raise InputError(f"the parameter {name!r} has no shape yet; run the module once first")
        if parameter.device.type != "cpu" or parameter.is_complex():
            raise InputError(
                f"the parameter {name!r} is {parameter.dtype} on {parameter.device}; "
                "TorchObjective takes real parameters on the CPU"
            )
    if not _trained(module):
        raise InputError("no parameter of the module requires a gradient; unfreeze some")
    return copy.deepcopy(module)


def _precision(x: Array) -> type:
    return np.float32 if np.asarray(x).dtype == np.float32 else np.float64


def _target_weight(loss: Any, targets: Any) -> float:
    counted = targets[targets != loss.ignore_index]
    return float(counted.numel() if loss.weight is None else loss.weight[counted].sum())


def _trained(module: Any) -> list[Any]:
    return [parameter for parameter in module.parameters() if parameter.requires_grad]


def _flat(tensors: list[Any]) -> Any:
    import torch

    return torch.cat([tensor.detach().reshape(-1) for tensor in tensors])


def _same(first: Any, second: Any) -> bool:
    first, second = first.to_dense(), second.to_dense()
    return first.shape == second.shape and bool(
        first.equal(second) or first.allclose(second, 0.0, 0.0, equal_nan=True)
    )


def _checksum(module: Any) -> int:
    """Of all that is not trained, and so must be the same at every agent from the start."""
    digest = xxh3_64()
    frozen = [parameter for parameter in module.parameters() if not parameter.requires_grad]
    for tensor in (*frozen, *module.buffers()):
        digest.update(tensor.detach().to_dense().cdouble().real.numpy().tobytes())
    return digest.intdigest()


@contextmanager
def _reproducible(seed: int, also_python: bool) -> Iterator[None]:
    """One thread and seeded global generators, which are all put back afterwards.

    A Dataset's transforms may also draw from `random` or `numpy.random`.
    """
    import torch

    threads, generator = torch.get_num_threads(), torch.default_generator
    restores: list[tuple[Any, Any]] = [(generator.set_state, generator.get_state())]
    generator.manual_seed(seed)
    if threads != 1:
        restores.append((torch.set_num_threads, threads))
        torch.set_num_threads(1)
    if also_python:
        restores.append((random.setstate, random.getstate()))
        restores.append((np.random.set_state, np.random.get_state()))
        random.seed(seed)
        np.random.seed(seed)
    try:
        yield
    finally:
        for restore, state in restores:
            restore(state)
