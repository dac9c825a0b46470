"""The viewer key, which is kept with the run so that a link outlives the coordinator."""

import os
import secrets
from contextlib import suppress

from coordinator.viewers import token_key
from protocol.security import Credentials
from proxmesh.results.folder import RunFolder

KEY_FILE = "viewer-key"


def viewer_keys(folder: RunFolder, credentials: Credentials) -> tuple[str, str]:
    """The viewer key, and the stand-in that holders of the token work out.

    The first is drawn at random: one derived from the token would let viewers test guesses.
    """
    path, key = folder.state / KEY_FILE, ""
    with suppress(OSError, ValueError):
        key = path.read_text().strip()
    if not key:
        key = secrets.token_urlsafe(18)
        # Without the file, the key serves until the coordinator ends.
        with suppress(OSError), open(path, "w", opener=_privately) as file:
            file.write(key + "\n")
    return key, token_key(credentials)


def _privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
