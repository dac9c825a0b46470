"""Shows how much of a large file has been read: as a bar, or else in the log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from proxpda.wording import printable

logger = logging.getLogger(__name__)

#: A smaller file is read before anyone could look.
_SHOWN_BYTES_MIN = 8 * 2**20
_LOG_SECONDS = 5.0

_wants_bar: bool | None = None


def want_bar(wanted: bool | None) -> bool | None:
    """Set whether there is a bar; None draws one on a terminal. Returns the setting before."""
    global _wants_bar
    before, _wants_bar = _wants_bar, wanted
    return before


@contextmanager
def progress(path: Path, size: int) -> Iterator[Callable[[int], object]]:
    """Gives a function that takes the bytes read so far."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if size < _SHOWN_BYTES_MIN:
        yield lambda _: None
    elif on_terminal if _wants_bar is None else _wants_bar:
        from tqdm import tqdm

        title = f"reading {printable(path.name)}"
        with tqdm(desc=title, total=size, unit="B", unit_scale=True, leave=False) as bar:
            yield lambda done: bar.update(done - bar.n)
    else:
        due = time.monotonic() + _LOG_SECONDS

        def log(done: int) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LOG_SECONDS
                logger.info("reading %s: %d%%", path, 100 * done // size)

        yield log
