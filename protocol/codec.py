"""The envelope of every frame, message and stored file.

    magic (4 bytes) | version (u32) | checksum (u64) | header size (u64) | JSON header | numbers

All is little-endian. The header is padded with spaces to a multiple of 8 bytes, so the float64
numbers behind it can be read in place.
"""

import json
import math
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
)
from xxhash import xxh3_64, xxh3_64_intdigest

Bytes = bytes | bytearray
Numbers = NDArray[np.float64]
T = TypeVar("T")
Header = dict[str, Any]
#: Turns a header of one version into that of the next.
Upgrade = Callable[[Header], Header]

FLOAT = np.dtype("<f8")
_PREFIX = struct.Struct("<4sIQQ")
_AXES_MAX = 8
_NO_NUMBERS = np.empty(0)


class DecodeError(ValueError):
    """Bytes that are not what they should be; the message gives the reason."""


class VersionError(DecodeError):
    """Bytes written in a format version that this release does not read."""


def seal(magic: bytes, version: int, header: bytes, array: Numbers = _NO_NUMBERS) -> bytes:
    """Join a header and one C-contiguous array under a checksum, as quickly as a frame needs."""
    header += b" " * (-len(header) % 8)
    view = array.data
    checksum = xxh3_64_intdigest(view, xxh3_64_intdigest(header))
    return b"".join((_PREFIX.pack(magic, version, checksum, len(header)), header, view))


def _sealed_parts(
    magic: bytes, version: int, header: bytes, arrays: Sequence[Numbers]
) -> Iterator[bytes | memoryview]:
    """As `seal`, for many arrays. One in single precision is widened only while it is needed."""
    header += b" " * (-len(header) % 8)
    digest = xxh3_64(seed=xxh3_64_intdigest(header))
    for array in arrays:
        digest.update(np.ascontiguousarray(array, FLOAT).data)
    yield _PREFIX.pack(magic, version, digest.intdigest(), len(header)) + header
    for array in arrays:
        yield np.ascontiguousarray(array, FLOAT).data


def unseal(magic: bytes, version: int, data: Bytes) -> tuple[Bytes, Numbers]:
    """The header and numbers of a sealed envelope, without a copy of the numbers."""
    if len(data) < _PREFIX.size or len(data) % 8:
        raise DecodeError(f"it is cut short or malformed ({len(data)} bytes)")
    found, found_version, checksum, header_size = _PREFIX.unpack_from(data)
    if found != magic:
        raise DecodeError(f"it starts with {found!r}, not {magic!r}")
    if found_version != version:
        raise VersionError(f"it has format version {found_version}; this release has {version}")
    split = _PREFIX.size + header_size
    if split > len(data) or header_size % 8:
        raise DecodeError(f"its header of {header_size} bytes does not fit {len(data)} bytes")
    header = data[_PREFIX.size : split]
    if xxh3_64_intdigest(memoryview(data)[split:], xxh3_64_intdigest(header)) != checksum:
        raise DecodeError("its checksum is wrong")
    return header, np.frombuffer(data, FLOAT, -1, split)


def first_problem(error: ValidationError) -> str:
    problem = error.errors(include_input=False)[0]
    where = ".".join(map(str, problem["loc"]))[:100]
    return f"its header is invalid: {where}: {problem['msg'][:200]}"


@dataclass
class _Attachments:
    """The arrays of one envelope. One that occurs twice is stored once."""

    arrays: list[Numbers] = field(default_factory=list)
    offsets: dict[int, int] = field(default_factory=dict)
    size: int = 0


def _attach(array: Numbers, info: SerializationInfo[_Attachments]) -> list[int]:
    attachments = info.context
    if id(array) not in attachments.offsets:
        attachments.offsets[id(array)] = attachments.size
        attachments.arrays.append(array)
        attachments.size += array.size
    return [attachments.offsets[id(array)], *array.shape]


def _detach(value: Any, info: ValidationInfo[Numbers]) -> Numbers:
    if isinstance(value, np.ndarray):
        return value
    well_formed = (
        isinstance(value, list)
        and 1 <= len(value) <= 1 + _AXES_MAX
        and all(type(item) is int and 0 <= item < 2**40 for item in value)
    )
    if not well_formed:
        raise ValueError("an array is written as [offset, *shape]")
    offset, *shape = value
    end = offset + math.prod(shape)
    if end > info.context.size:
        raise ValueError("an array reaches past the end")
    return info.context[offset:end].reshape(shape).copy()


#: A model field whose numbers travel raw, behind the header.
Floats = Annotated[Numbers, PlainValidator(_detach), PlainSerializer(_attach)]


class Format(Generic[T]):
    """One kind of envelope, whose header is a pydantic model or a union of them.

    `upgrades` has an entry for each earlier version that can still be read.
    """

    def __init__(
        self, magic: bytes, version: int, shape: Any, upgrades: Mapping[int, Upgrade] | None = None
    ) -> None:
        self._magic, self._version, self._upgrades = magic, version, upgrades or {}
        self._adapter: TypeAdapter[T] = TypeAdapter(shape)

    def encode(self, value: T) -> bytes:
        return b"".join(self.parts(value))

    def parts(self, value: T) -> Iterator[bytes | memoryview]:
        """The encoding piece by piece, so that large arrays can be written without a copy."""
        attachments = _Attachments()
        header = self._adapter.dump_json(value, context=attachments)
        return _sealed_parts(self._magic, self._version, header, attachments.arrays)

    def decode(self, data: Bytes) -> T:
        found = _PREFIX.unpack_from(data)[1] if len(data) >= _PREFIX.size else None
        version = found if found is not None and found in self._upgrades else self._version
        header, numbers = unseal(self._magic, version, data)
        if version != self._version:
            header = self._upgraded(header, version)
        try:
            return self._adapter.validate_json(header, context=numbers)
        except ValidationError as error:
            raise DecodeError(first_problem(error)) from None

    def _upgraded(self, header: Bytes, version: int) -> bytes:
        try:
            fields = json.loads(header)
            for earlier in range(version, self._version):
                fields = self._upgrades[earlier](fields)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise DecodeError(f"its header is not that of version {version}: {error!r}") from None
        return json.dumps(fields).encode()
