"""Keep a user's own signal.py or protocol.py from replacing a module that we import.

This runs before anything else is imported, so it uses only what `python -m` has loaded already.
"""

import os
import sys
from _thread import RLock
from importlib import import_module
from types import ModuleType

PACKAGES = ("proxmesh", "node_service", "coordinator", "proxhost", "protocol", "proxpda")

_HOME = os.path.dirname(os.path.dirname(os.path.dirname(os.path.realpath(__file__))))
_REORDERING = RLock()


def user_folders() -> list[str]:
    """The working folder and the main script's, which Python or Ray may search first."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    folders = [os.path.dirname(os.path.realpath(script))] if script else []
    try:
        return [os.getcwd(), *folders]
    except FileNotFoundError:  # The working folder has been removed.
        return folders


def searched_first(folders: list[str]) -> list[str]:
    """Those of `folders` that this process searches before the standard library."""
    standard, found = os.path.dirname(os.__file__), []
    for entry in sys.path:
        if entry == standard:
            break
        if os.path.realpath(entry) in folders:
            found.append(os.path.realpath(entry))
    return found


def path_ending_with(folders: list[str]) -> list[str]:
    """`sys.path`, with those of its entries that are among `folders` moved to the end."""
    last = {"", *map(os.path.realpath, folders)} - {_HOME}
    return sorted(sys.path, key=lambda entry: (entry and os.path.realpath(entry)) in last)


def import_own(name: str) -> ModuleType:
    """Import a module of ours into the user's program, whose module path keeps its order."""
    if name in sys.modules:
        return import_module(name)
    with _REORDERING:
        original = list(sys.path)
        sys.path[:] = path_ending_with(user_folders())
        try:
            for package in PACKAGES:
                _require_package(import_module(package))
            return import_module(name)
        finally:
            # A library may have added a folder of its own, as Ray does.
            sys.path[:] = [entry for entry in sys.path if entry not in original] + original


def _require_package(found: ModuleType) -> None:
    if not hasattr(found, "__path__"):
        raise ImportError(
            f"{found.__file__} has the name of proxmesh's package {found.__name__!r}, and a "
            "program cannot import both; rename that file"
        )
