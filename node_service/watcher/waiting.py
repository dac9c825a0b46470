"""The watcher's script. Until it is needed it imports next to nothing, and so stays small."""

import os
import select
import signal
import sys

_WAIT_SECONDS_MIN = 1.5


def _is_stopped(process: int) -> bool:
    """Whether a signal or a debugger has frozen it. Its silence is then real."""
    try:
        with open(f"/proc/{process}/stat", "rb") as file:  # noqa: PTH123
            state = file.read().rpartition(b")")[2]
    except OSError:  # macOS has no /proc.
        import subprocess

        command = ["/bin/ps", "-o", "stat=", "-p", str(process)]
        state = subprocess.run(command, capture_output=True, check=False).stdout
    return state.strip()[:1] in (b"T", b"t", b"Z", b"")


def _is_readable(seconds: float) -> bool:
    return bool(select.select([0], [], [], seconds)[0])


def _speak(setup: bytes, parent: int, waited: float) -> None:
    import pickle

    path, identities = pickle.loads(setup)
    sys.path += [entry for entry in path if entry not in sys.path]
    from node_service.watcher.speaking import speak

    def is_locked() -> bool:
        return os.getppid() == parent and not _is_readable(0) and not _is_stopped(parent)

    speak(pickle.loads(identities), is_locked, waited)


def main(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # It ends with its parent.
    setup = sys.stdin.buffer.read(int.from_bytes(sys.stdin.buffer.read(8)))
    wait = _WAIT_SECONDS_MIN
    while os.getppid() == parent:
        if _is_readable(wait):
            if not (pulses := os.read(0, 4096)):
                return
            wait = max(pulses[-1], _WAIT_SECONDS_MIN)
        elif not _is_stopped(parent):
            _speak(setup, parent, wait)


if __name__ == "__main__":
    main(int(sys.argv[1]))
