"""Where checkpoints and journals are kept: a folder, or memory in the simulator."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Protocol

#: A file's bytes, whole or piece by piece.
Content = bytes | Iterable[bytes | memoryview]


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file so that a crash or a full disk leaves the old one, never a part of the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some file systems cannot sync a folder.
            os.fsync(folder)
    finally:
        os.close(folder)


class Disk(Protocol):
    """Named files. Every method may raise `OSError`."""

    def names(self) -> list[str]: ...

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, data: Content) -> None:
        """Replace a file atomically."""

    def write_at(self, name: str, offset: int, data: bytes) -> None:
        """Replace all from `offset` on."""

    def remove(self, name: str) -> None: ...

    def wipe(self) -> None: ...

    def where(self, name: str) -> str:
        """The file, as a message to the user should name it."""


class FolderDisk:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def names(self) -> list[str]:
        return sorted(path.name for path in self._folder.glob("[!.]*") if path.is_file())

    def read(self, name: str) -> bytes:
        return (self._folder / name).read_bytes()

    def write(self, name: str, data: Content) -> None:
        with replacing(self._folder / name) as file:
            file.writelines([data] if isinstance(data, bytes) else data)

    def write_at(self, name: str, offset: int, data: bytes) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        path = self._folder / name
        path.touch()
        with path.open("r+b") as file:
            file.seek(offset)
            file.write(data)
            file.truncate()
            file.flush()
            os.fsync(file.fileno())

    def remove(self, name: str) -> None:
        (self._folder / name).unlink(missing_ok=True)

    def wipe(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def where(self, name: str) -> str:
        return str(self._folder / name)


class MemoryDisk:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}

    def names(self) -> list[str]:
        return sorted(self.files)

    def read(self, name: str) -> bytes:
        if name not in self.files:
            raise FileNotFoundError(name)
        return self.files[name]

    def write(self, name: str, data: Content) -> None:
        self.files[name] = data if isinstance(data, bytes) else b"".join(data)

    def write_at(self, name: str, offset: int, data: bytes) -> None:
        self.files[name] = self.files.get(name, b"")[:offset].ljust(offset, b"\0") + data

    def remove(self, name: str) -> None:
        self.files.pop(name, None)

    def wipe(self) -> None:
        self.files.clear()

    def where(self, name: str) -> str:
        return name
