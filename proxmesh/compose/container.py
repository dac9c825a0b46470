"""A container's entry point: runs `proxmesh coordinator` or `proxmesh agent` as its child.

Docker's restart policy sees only whether the exit status is 0, but a run that ends at its round
limit or on bad input must not be started again. So this process fails only if its child crashed.
"""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from protocol import exits
from proxmesh.compose.mounts import INPUT, MEETING, RESULTS, RESUME_VARIABLE, STATE, USER_ID
from proxmesh.results.file_names import MODEL_FILE, RESULT_FILE
from proxmesh.runtime.signals import stop_on

_TOKEN = MEETING / "token"
#: Agents touch it when `up` starts them, which wakes a coordinator that only shows its dashboard.
_BELL = MEETING / "bell"
#: Exists while the work is unfinished. It outlives a restart of the container, but not `down`.
_UNFINISHED = Path(tempfile.gettempdir()) / "proxmesh-unfinished"

_POLL_SECONDS = 0.1
_TOKEN_WAIT_SECONDS = 600
#: More than a run retains, so that the newest run can always go on.
_CHECKPOINTS_KEPT = 12


def coordinate(arguments: Sequence[str], stop: threading.Event) -> int:
    # Agents run this module too, and should not load numpy twice.
    from proxmesh.results.folder import RunFolder

    _prepare_meeting()
    _become_owner()
    # From here, messages name a run's folder as the host's user finds it in the project.
    os.chdir(RESULTS.parent)
    resume = os.environ.get(RESUME_VARIABLE, "").lower() not in ("", "0", "no", "false")
    while not stop.is_set():
        if _UNFINISHED.exists():
            folder, flags = RunFolder(Path(_UNFINISHED.read_text())), ["--crashed"]
            if folder.has_result:  # The container was killed while it showed the dashboard.
                _UNFINISHED.unlink()
                continue
        else:
            folder = RunFolder.under(Path(RESULTS.name), "run", newest=resume)
            flags = ["--resume"] if resume else []
            try:
                folder.path.mkdir(exist_ok=resume)
            except FileExistsError:  # Another project on the same folder was quicker.
                continue
            _UNFINISHED.write_text(str(folder.path))
        recall = _Recall(folder.path)
        command = ["coordinator", *arguments, "--unattended", f"--out={folder.path}", *flags]
        if (crash := _run(command, stop, recall)) and not folder.has_result:
            return crash
        _UNFINISHED.unlink()
        if not recall.rung:
            _tell_how_to_resume(folder.path)
            break
        resume = False
    return exits.SUCCESS


def take_part(arguments: Sequence[str], stop: threading.Event) -> int:
    if os.geteuid() == 0:
        # Under umask 027, only their owner and their group can read the host's files.
        _give_up_root(USER_ID, INPUT.stat().st_gid)
    deadline = time.monotonic() + _TOKEN_WAIT_SECONDS
    while not _TOKEN.exists():
        if stop.wait(_POLL_SECONDS) or time.monotonic() > deadline:
            print("error: the coordinator's container has not started", file=sys.stderr)
            return exits.SUCCESS
    if not _UNFINISHED.exists():
        _BELL.touch()
        _UNFINISHED.touch()
    checkpoints = STATE / "checkpoints"
    for old in sorted(checkpoints.glob("*"), key=_changed)[:-_CHECKPOINTS_KEPT]:
        old.unlink()
    # All of its result goes to the coordinator, so it keeps only the model.
    with tempfile.TemporaryDirectory() as out:
        crash = _run(["agent", *arguments, f"--state={checkpoints}", f"--out={out}"], stop)
        with suppress(FileNotFoundError):
            shutil.copyfile(Path(out, MODEL_FILE), STATE / MODEL_FILE)
    if not crash:
        _UNFINISHED.unlink()
    return crash


def _tell_how_to_resume(folder: Path) -> None:
    with suppress(OSError, ValueError):
        if "--resume" in json.loads((folder / RESULT_FILE).read_bytes())["message"]:
            print(f"Under Compose, --resume is: {RESUME_VARIABLE}=1 docker-compose up")


class _Recall:
    """Tells whether `up` has started the agents again since the result was written."""

    def __init__(self, folder: Path) -> None:
        self.rung = False
        self._result = folder / RESULT_FILE
        self._earlier_result = _changed(self._result)
        self._bell = _changed(_BELL)

    def __call__(self) -> bool:
        bell = _changed(_BELL)
        if _changed(self._result) in (0, self._earlier_result):
            self._bell = bell
        self.rung = bell != self._bell
        return self.rung


def _run(
    command: Sequence[str], stop: threading.Event, recalled: Callable[[], bool] = lambda: False
) -> int:
    """Run a command to its end. Returns 0, or the status of a crash as a shell would give it."""
    child = subprocess.Popen(
        [sys.executable, "-Pm", "proxmesh", *command, f"--token-file={_TOKEN}"]
    )
    while child.poll() is None:
        if stop.wait(_POLL_SECONDS) or recalled():
            child.terminate()
            child.send_signal(signal.SIGCONT)
            child.wait()
            return exits.SUCCESS
    return 128 - child.returncode if child.returncode < 0 else exits.SUCCESS


def _changed(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return 0


def _prepare_meeting() -> None:
    """The secret stays until its volume goes, and only the project's containers mount that."""
    from proxhost.storage import replacing

    if not _TOKEN.exists():
        _BELL.touch()
        _BELL.chmod(0o666)
        with replacing(_TOKEN) as file:
            file.write(secrets.token_urlsafe().encode())


def _become_owner() -> None:
    """Become the project's owner, who can then read and delete the results.

    Where that is root, as it also seems under rootless Docker, become the image's user and
    leave the results open to the owner's group.
    """
    if os.geteuid() != 0:
        return
    owner = INPUT.stat()
    user = owner.st_uid or USER_ID
    if RESULTS.stat().st_uid == 0:  # Docker makes a missing folder for root.
        with suppress(OSError):  # Some shared folders have no owners, and let anyone write.
            RESULTS.chmod(0o775)
            os.chown(RESULTS, user, owner.st_gid)
    os.umask(0o022 if owner.st_uid else 0o002)
    _give_up_root(user, owner.st_gid)


def _give_up_root(user: int, group: int) -> None:
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)


def main() -> None:
    role, *arguments = sys.argv[1:]
    with stop_on(signal.SIGINT, signal.SIGTERM) as stop:
        try:
            sys.exit({"coordinator": coordinate, "agent": take_part}[role](arguments, stop))
        except OSError as error:
            print(f"error: {error}; check the container's volumes", file=sys.stderr)


if __name__ == "__main__":
    main()
