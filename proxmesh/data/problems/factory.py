"""The user's own code, named as `FILE.py:NAME`."""

import contextlib
import functools
import modulefinder
import shutil
import sys
import traceback
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from proxmesh.files.reading import locate, require_file
from proxpda.agent import Agent
from proxpda.errors import InputError
from proxpda.wording import quoted, suggestion


@dataclass(frozen=True)
class Factory:
    path: Path
    name: str

    @classmethod
    def named(cls, written: str, base: Path) -> "Factory":
        file, _, name = written.rpartition(":")
        if not file or not name.strip().isidentifier():
            raise InputError(
                f"the factory {quoted(written)} must be FILE.py:NAME, such as model.py:make"
            )
        path = locate(base, file.strip()).absolute()
        require_file(path)
        return cls(path, name.strip())

    def __call__(self, agent: Agent) -> Any:
        with self._blaming("on import"):
            module = _module(self.path, self.path.stat().st_mtime_ns)
        function = getattr(module, self.name, None)
        if not callable(function):
            own = [
                name
                for name, value in vars(module).items()
                if callable(value) and getattr(value, "__module__", None) == module.__name__
            ]
            hint = suggestion(self.name, own) if own else "define it"
            raise InputError(f"{self.path} has no function {quoted(self.name)}; {hint}")
        with self._blaming(f"in {self.name}(agent) for agent {quoted(agent.id)}"):
            return function(agent)

    def copy_to(self, folder: Path) -> None:
        """Copy the file, and the modules beside it that it imports."""
        finder = modulefinder.ModuleFinder([str(self.path.parent)])
        with self._blaming("on import"):
            finder.run_script(str(self.path))
        for module in finder.modules.values():
            if file := getattr(module, "__file__", None):
                copy = folder / Path(file).relative_to(self.path.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)

    @contextlib.contextmanager
    def _blaming(self, when: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            where = f"{self.path}, line {lines[-1]}" if lines else self.path
            raise InputError(f"{where}: {type(error).__name__} {when}: {error}") from error


@functools.cache
def _module(path: Path, version: int) -> ModuleType:
    """Run the file once for all of a process's agents, and again only if it changes."""
    # Under its own name, a file such as random.py would replace another module.
    name = f"proxmesh_factory_{zlib.crc32(bytes(path)):08x}"
    module = ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module  # Dataclasses look their module up.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    return module
