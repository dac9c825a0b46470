"""The rows of a `TorchObjective`: tensors, arrays or a Dataset, read by position."""

from typing import Any

import numpy as np

from proxpda.errors import InputError

_WANTED = "give a Dataset of (input, target) pairs, or the pair (inputs, targets) of tensors"


class Rows:
    """Real numbers are cast to the module's `dtype`, a batch at a time."""

    def __init__(self, data: Any, dtype: Any) -> None:
        import torch
        from torch.utils.data import DataLoader, IterableDataset, TensorDataset

        self._dtype = dtype
        self._dataset: Any = None
        self._tensors: list[Any] = []
        if type(data) is TensorDataset:
            data = data.tensors
        if isinstance(data, DataLoader):
            raise InputError("the data is a DataLoader; give its `dataset`, and `batch_size`")
        if isinstance(data, tuple | list) and all(hasattr(part, "shape") for part in data):
            self._tensors = [
                # A slice would carry all the rows of its parent to the agent's process.
                part.detach().clone() if torch.is_tensor(part) else torch.tensor(np.asarray(part))
                for part in data
            ]
            lengths = [len(part) if part.ndim else 0 for part in self._tensors]
            if len(lengths) < 2:
                raise InputError(f"the data has no targets; {_WANTED}")
            if len(set(lengths)) > 1:
                raise InputError(f"the data's tensors have {lengths} rows; all need the same")
            self._count = lengths[0]
        elif hasattr(data, "shape") or isinstance(data, IterableDataset | str | dict):
            raise InputError(f"rows can't be drawn from a {type(data).__name__}; {_WANTED}")
        elif hasattr(data, "__getitem__") and hasattr(data, "__len__"):
            self._dataset, self._count = data, len(data)
        else:
            raise InputError(f"the data is a {type(data).__name__}; {_WANTED}")
        if not self._count:
            raise InputError("the data has no rows; every agent needs at least one")

    def __len__(self) -> int:
        return self._count

    @property
    def runs_user_code(self) -> bool:
        return self._dataset is not None

    def take(self, rows: np.ndarray) -> list[Any]:
        """The module's arguments for these rows, and then their targets."""
        import torch

        if self._dataset is None:
            positions = torch.from_numpy(rows)
            batch = [tensor[positions] for tensor in self._tensors]
        else:
            batch = torch.utils.data.default_collate([self._dataset[row] for row in rows.tolist()])
            if not isinstance(batch, tuple | list) or len(batch) < 2:
                raise InputError("each item of the Dataset must be an (input, target) pair")
        return [
            part.to(self._dtype) if torch.is_tensor(part) and part.is_floating_point() else part
            for part in batch
        ]
