"""The commands that look at a run, live or ended."""

from collections.abc import Callable

COMMANDS: list[Callable[..., None]] = []
