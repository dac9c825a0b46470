"""Speaks for a process's agents while a step holds Python's interpreter lock.

No thread of the process can run then, not even the standby's. A small second process reads a
byte from it twice a second. If the bytes stop although the process is neither dead nor stopped,
the watcher sends its agents' heartbeats by standby links until the bytes come again.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from node_service.second_link import Identity
from protocol.limits import HEARTBEAT_SECONDS

log = logging.getLogger(__name__)

#: To speak, the watcher has to load its libraries, so it does not do that for a brief silence.
_WAIT_SECONDS_MAX = 10
_SCRIPT = Path(__file__).with_name("waiting.py")


@contextmanager
def watched(identities: Sequence[Identity], loss_timeout: Callable[[], float]) -> Iterator[None]:
    # Isolated and without site-packages, it starts at once and imports no file of the user's.
    command = [sys.executable, "-IS", str(_SCRIPT), str(os.getpid())]
    try:
        watcher = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
    except OSError as error:
        log.warning("cannot start the watcher, so a long step may look like silence: %s", error)
        watcher = None
    if watcher is None:
        yield
        return
    assert watcher.stdin is not None
    stopped = threading.Event()
    pulse = threading.Thread(
        target=_pulse,
        args=(watcher.stdin.fileno(), stopped, loss_timeout),
        name="pulse",
        daemon=True,
    )
    # The user's folders come first on our own path, and may hold a namesake of a library.
    path = sorted(sys.path, key=lambda entry: not entry.endswith("-packages"))
    setup = pickle.dumps(([str(_SCRIPT.parents[2]), *path], pickle.dumps(identities)))
    with suppress(OSError):
        watcher.stdin.write(len(setup).to_bytes(8) + setup)
        watcher.stdin.flush()
    os.set_blocking(watcher.stdin.fileno(), False)
    pulse.start()
    try:
        yield
    finally:
        stopped.set()
        pulse.join()
        watcher.kill()
        watcher.wait()
        with suppress(OSError):
            watcher.stdin.close()


def _pulse(pipe: int, stopped: threading.Event, loss_timeout: Callable[[], float]) -> None:
    """Each byte is the seconds that the watcher may wait for the next; it waits 1.5 at least."""
    while not stopped.wait(HEARTBEAT_SECONDS / 2):
        with suppress(OSError):
            os.write(pipe, bytes([int(min(loss_timeout() / 4, _WAIT_SECONDS_MAX))]))
