"""A run's result, in memory and as result.json, solution.npz and history.csv."""

import csv
import json
import math
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from proxhost.storage import replacing
from proxmesh.results.file_names import HISTORY_FILE, MODEL_FILE, RESULT_FILE, SOLUTION_FILE
from proxmesh.results.model import Model
from proxpda.arrays import Array
from proxpda.convex_term import common_point
from proxpda.errors import InputError

#: The version of result.json, and of the files beside it.
FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a run reached. A figure is None if no lease had passed when the run ended."""

    #: converged, max_rounds, diverged, failed or interrupted.
    status: str
    message: str
    #: What the command line exits with.
    exit_status: int
    rounds: int
    #: Σ f_i(x_i).
    objective: float | None = None
    gap: float | None = None
    #: ‖Ax − b‖.
    consensus_error: float | None = None
    beta: float | None = None
    method: str | None = None
    #: From the first round to the last.
    seconds: float = 0.0
    lost: tuple[str, ...] = ()
    #: Kind → how often it fired.
    faults: dict[str, int] = field(default_factory=dict)
    restarts: int = 0
    #: The rest of result.json: `coefficients`, `intercept`, `accuracy`, `settings`, `versions`, …
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    #: The agents that `x` has an entry for.
    agents: tuple[str, ...] = field(default=(), repr=False)
    #: All of solution.npz but `agents`: `x`, and `offsets`, `codes` or `multipliers` where due.
    arrays: dict[str, Array] = field(default_factory=dict, repr=False)
    #: The columns of history.csv.
    history: dict[str, Array] = field(default_factory=dict, repr=False)
    #: What predicts, if the problem had a label.
    model: Model | None = field(default=None, repr=False)
    #: Where the files are, if the run wrote any.
    out: Path | None = None

    @property
    def success(self) -> bool:
        """Whether it converged, reached a plateau, or ran the rounds asked for with tolerance 0."""
        return self.exit_status == 0

    @property
    def x(self) -> Array:
        """An entry for each of `agents`; blocks of unequal size are joined flat."""
        return self.arrays.get("x", np.empty(0))

    @property
    def blocks(self) -> dict[str, Array]:
        """Each agent's own x, by id."""
        offsets = self.arrays.get("offsets")
        parts = self.x if offsets is None else np.split(self.x, offsets[1:-1].astype(int))
        return dict(zip(self.agents, parts, strict=True))

    @property
    def x_mean(self) -> Array:
        """The agents' average, which is the answer to a consensus problem.

        With convex terms, a variable that some agent holds on a bound or at 0 has just that value.
        """
        if "offsets" in self.arrays or not self.agents:
            raise ValueError("there is no average: the run has no x, or blocks of unequal size")
        if "binding" in self.arrays and "multipliers" not in self.arrays:
            return common_point(self.x, (self.arrays["binding"] != 0.0) | (self.x == 0.0))
        return np.asarray(self.x.mean(axis=0))

    def document(self) -> dict[str, Any]:
        """The content of result.json."""
        figures = {name: getattr(self, name) for name in _FIGURES}
        return dict(_strict({"format": FORMAT, **figures, **self.details}))

    def write(self, out: Path) -> None:
        """result.json comes last, so where it exists the other files are whole."""
        with replacing(out / SOLUTION_FILE) as file:
            arrays: dict[str, Any] = self.arrays | {"x": self.x}
            np.savez(file, agents=np.array(self.agents, dtype=str), **arrays)
        if self.history:
            with replacing(out / HISTORY_FILE) as file:
                file.write(_history_text(self.history).encode())
        if self.model is not None:
            self.model.save(out / MODEL_FILE)
        with replacing(out / RESULT_FILE) as file:
            file.write(json.dumps(self.document(), indent=2, allow_nan=False).encode() + b"\n")

    @classmethod
    def load(cls, out: Path | str) -> "Result":
        """Read the result that a run wrote to the folder `out`."""
        out = Path(out)
        reading = out / RESULT_FILE
        try:
            document = dict(json.loads(reading.read_bytes()))
            if (version := document.pop("format")) > FORMAT:
                raise ValueError(f"it has format {version}; upgrade proxmesh to read it")
            figures = {name: document.pop(name) for name in _FIGURES}
            reading = out / SOLUTION_FILE
            with np.load(reading, allow_pickle=False) as solution:
                arrays = dict(solution)
            agents = tuple(arrays.pop("agents").tolist())
            reading = out / HISTORY_FILE
            history = _read_history(reading) if reading.exists() else {}
        except OSError as error:
            cure = "give the folder that a run wrote to"
            raise InputError(f"cannot read {reading}: {error.strerror}; {cure}") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            why = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{reading} is not as a run writes it: {why}") from None
        figures["lost"] = tuple(figures["lost"])
        model = None
        # `Model.load` says why a folder has no model. The rest of the result needs none.
        with suppress(InputError):
            model = Model.load(out) if "coefficients" in document else None
        return cls(
            **figures,
            details=document,
            agents=agents,
            arrays=arrays,
            history=history,
            model=model,
            out=out,
        )


_FIGURES = tuple(each.name for each in fields(Result) if each.repr and each.name != "out")


def _strict(value: Any) -> Any:
    """Strict JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _history_text(history: dict[str, Array]) -> str:
    columns = [
        map(repr, (column.astype(int) if name == "round" else column).tolist())
        for name, column in history.items()
    ]
    return "\n".join(map(",".join, [history, *zip(*columns, strict=True)])) + "\n"


def _read_history(path: Path) -> dict[str, Array]:
    with path.open(newline="") as file:
        names, *rows = csv.reader(file)
    table = np.array(rows, dtype=np.float64).reshape(-1, len(names))
    return {name: table[:, column] for column, name in enumerate(names)}
