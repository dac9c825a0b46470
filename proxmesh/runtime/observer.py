"""Shows each round to the caller of `solve` or `run`: in a progress bar, and to a callback."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from proxpda.arrays import Array
from proxpda.errors import InputError


@dataclass(frozen=True)
class Progress:
    """One round, as a callback gets it. The figures are those of `Result.history`."""

    round: int
    objective: float
    gap: float
    beta: float
    consensus_error: float


Callback = Callable[[Progress], object]


class Observer:
    """Runs in the caller's process. Rounds that are replayed after a fault are shown once."""

    def __init__(self, callback: Callback | None, max_rounds: int, *, bar: bool) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"`callback` must be a function of one argument, not {callback!r:.60}")
        self._callback, self._max_rounds = callback, max_rounds
        self._wants_bar = bar
        self._bar: Any = None
        self._shown = 0
        self._stopped_at: int | None = None
        #: What the callback raised, other than StopIteration.
        self.error: BaseException | None = None

    def observe(self, round_: int, rows: Array) -> bool:
        """Show rows of the history, up to `round_`. Returns whether the run should stop there."""
        for number, beta, objective, gap, consensus_error, _ in rows.tolist():
            if number > self._shown and self._stopped_at is None:
                self._shown = int(number)
                self._call(Progress(self._shown, objective, gap, beta, consensus_error))
        if self._wants_bar and len(rows):
            self._draw(round_, rows)
        return self._stopped_at is not None and round_ >= self._stopped_at

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _call(self, progress: Progress) -> None:
        try:
            if self._callback is not None:
                self._callback(progress)
        except BaseException as error:
            # Raised again once the run has saved its state and ended its processes.
            self.error = None if isinstance(error, StopIteration) else error
            self._stopped_at = progress.round

    def _draw(self, round_: int, rows: Array) -> None:
        if self._bar is None:
            from tqdm import tqdm

            done = round_ - len(rows)
            self._bar = tqdm(total=self._max_rounds, initial=done, unit="round", miniters=1)
        _, _, objective, gap, *_ = rows[-1]
        self._bar.set_postfix_str(f"objective {objective:.6g}, gap {gap:.2g}", refresh=False)
        self._bar.update(max(round_ - self._bar.n, 0))


def is_interactive() -> bool:
    """Whether a person is likely to watch: standard error is a terminal, or a notebook's cell."""
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
