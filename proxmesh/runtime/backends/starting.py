"""How the processes of a local run are started: by a fork, or by spawning a new interpreter."""

import os
import sys

from proxmesh.runtime.import_path import path_ending_with, user_folders
from proxpda.errors import InputError
from proxpda.wording import quoted

START_METHOD_VARIABLE = "PROXMESH_START_METHOD"

# Until it can handle signals it ignores them, and learns of a stop from its parent. It reads its
# input before the slow imports, so that the parent need not wait for them.
_BOOTSTRAP = """
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
size = int(sys.argv[1])
given = sys.stdin.buffer.read(size)
if len(given) == size:
    sys.path[:] = sys.argv[2:]
    import pickle
    work = pickle.loads(given)
    del given
    work()
"""


def start_method() -> str:
    """On macOS, system libraries crash in a forked child: setproctitle calls one, as may numpy."""
    method = os.environ.get(START_METHOD_VARIABLE) or (
        "spawn" if sys.platform == "darwin" else "fork"
    )
    if method not in ("fork", "spawn"):
        raise InputError(f"{START_METHOD_VARIABLE} is {quoted(method)}; set it to fork or spawn")
    return method


def command_for(work: bytes) -> list[str]:
    """Starts a Python with our module path, which calls the pickled `work` from its input."""
    path = path_ending_with(user_folders())
    return [sys.executable, "-Pc", _BOOTSTRAP, str(len(work)), *path]
