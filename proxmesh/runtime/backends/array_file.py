"""Large arrays reach the processes of this machine in a file that they all map, not in copies."""

import mmap
import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

#: A smaller array travels inside its pickle.
SHARED_BYTES_MIN = 2**18

#: An array's first byte in the file, and its length.
Span = tuple[int, int]


class ArrayFile:
    """Pickled, it serves a process that has inherited the descriptor."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._size = 0

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return ArrayFile, (self.descriptor,)

    def add(self, buffer: pickle.PickleBuffer) -> Span | None:
        """None if the array is small, or the disk has no room."""
        rest = buffer.raw()
        start, length = -(-self._size // mmap.PAGESIZE) * mmap.PAGESIZE, len(rest)
        if length < SHARED_BYTES_MIN:
            return None
        try:
            while rest:
                rest = rest[os.pwrite(self.descriptor, rest[: 2**30], start + length - len(rest)) :]
        except OSError:
            os.ftruncate(self.descriptor, self._size)  # The run's own files may need the room.
            return None
        self._size = start + length
        return start, length

    def view(self, span: Span) -> memoryview:
        """It takes memory only as it is read, and what a process writes to it stays its own."""
        return self._mapped[span[0] : sum(span)]

    @cached_property
    def _mapped(self) -> memoryview:
        """Made once all arrays have been added."""
        return memoryview(mmap.mmap(self.descriptor, 0, access=mmap.ACCESS_COPY))


@contextmanager
def array_file() -> Iterator[ArrayFile]:
    """It has no name, so it is gone with the last process that uses it."""
    with tempfile.TemporaryFile() as file:
        yield ArrayFile(file.fileno())
