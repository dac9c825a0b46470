"""A short cut around `websockets` for the one kind of frame that rounds are made of.

An unfragmented binary message (RFC 6455, section 5.2) is wrapped and unwrapped here, because the
library's general parser would take a fifth of a round. Every other frame is left to the library:
control frames, fragments, and whatever breaks a rule.
"""

import struct
import sys
from collections.abc import Callable
from secrets import token_bytes

from websockets.protocol import Protocol, Side, State

from protocol.codec import Bytes
from protocol.masking import fastest_mask

_WHOLE_BINARY, _MASKED, _FINAL, _CONTROL = 0x82, 0x80, 0x80, 0x08
_SHORT, _MEDIUM, _LONG = struct.Struct("!BB"), struct.Struct("!BBH"), struct.Struct("!BBQ")
_OPEN = State.OPEN
#: Masks are drawn in bulk, to spare a system call for each.
_MASKS_BYTES = 1024
#: A link's buffer grows to hold a whole frame, and shrinks again after a huge one.
_BUFFER_BYTES_MIN, _BUFFER_BYTES_KEPT = 4096, 2**20
_NO_FRAME = b"", 0, sys.maxsize

apply_mask = fastest_mask()


def _head(size: int, masked: int) -> bytes:
    if size < 126:
        return _SHORT.pack(_WHOLE_BINARY, masked | size)
    if size < 65536:
        return _MEDIUM.pack(_WHOLE_BINARY, masked | 126, size)
    return _LONG.pack(_WHOLE_BINARY, masked | 127, size)


class Wrapper:
    def __init__(self, side: Side) -> None:
        self._mask_out = _MASKED if side is Side.CLIENT else 0
        self._masks = bytearray()
        #: Of the last message; most are as long as the one before.
        self._size, self._head = -1, b""

    def wrap(self, message: bytes) -> tuple[bytes, bytes]:
        """The frame's head and body; apart, to spare a copy."""
        if len(message) != self._size:
            self._size, self._head = len(message), _head(len(message), self._mask_out)
        if not self._mask_out:
            return self._head, message
        if not self._masks:
            self._masks += token_bytes(_MASKS_BYTES)
        mask = self._masks[-4:]
        del self._masks[-4:]
        return self._head + mask, apply_mask(message, mask)


class Unwrapper:
    def __init__(
        self,
        websocket: Protocol,
        bytes_max: int,
        on_message: Callable[[Bytes], None],
        on_other: Callable[[Bytes], None],
        on_oversized: Callable[[int], None],
    ) -> None:
        """`on_other` gets the bytes of each frame that is for the library.

        `on_oversized` gets the size of a frame above `bytes_max`, and must close the link.
        """
        self._websocket, self._bytes_max = websocket, bytes_max
        self._on_message, self._on_other, self._on_oversized = on_message, on_other, on_oversized
        self._between_fragments = False
        self._mask_in = _MASKED if websocket.side is Side.SERVER else 0
        self._bytes = bytearray(_BUFFER_BYTES_MIN)
        self._buffer = memoryview(self._bytes)
        #: Where the next bytes are to be read to; never empty.
        self.room = self._buffer
        #: The bytes in the buffer, and how many must be there before another look is of use.
        self._filled = self._wanted = 0
        #: Of the last frame, if that was a message: its head without the mask, where its body
        #: began, and its size. A frame that begins alike needs no parsing.
        self._last = _NO_FRAME

    @property
    def buffered(self) -> int:
        """The bytes of a frame that is not yet whole."""
        return self._filled

    def feed(self, data: Bytes) -> None:
        """Take bytes that were read elsewhere."""
        while data:
            room = self.room
            count = min(len(room), len(data))
            room[:count], data = data[:count], data[count:]
            self.unwrap(count)

    def unwrap(self, count: int) -> None:
        """`count` bytes were read to `room`. Hand on each frame that they complete."""
        data, start, total = self._buffer, 0, self._filled + count
        head, offset, size = self._last
        while start + size <= total and self._bytes.startswith(head, start):
            body, start = start + offset, start + size
            if self._mask_in:
                self._on_message(apply_mask(data[body:start], self._bytes[body - 4 : body]))
            else:
                self._on_message(data[body:start].tobytes())
        if start < total or self._filled:
            self._filled = total
            if start or total >= self._wanted:
                self._parse(start, total)
            self.room = self._buffer[self._filled :]

    def _parse(self, start: int, total: int) -> None:
        data, websocket, end = self._buffer, self._websocket, start
        while start + 2 <= total:
            size, masked = data[start + 1] & 0x7F, data[start + 1] & _MASKED
            length_end = start + (2 if size < 126 else 4 if size == 126 else 10)
            end = body = length_end + 4 if masked else length_end
            if body > total:
                break
            if size >= 126:
                size = int.from_bytes(data[start + 2 : length_end])
            if size > self._bytes_max:
                self._filled = self._wanted = 0
                self._on_oversized(size)
                return
            end = body + size
            if end > total:
                break
            plain = data[start] == _WHOLE_BINARY and masked == self._mask_in
            if not plain or self._between_fragments or websocket.state is not _OPEN:
                if not data[start] & _CONTROL:
                    self._between_fragments = not data[start] & _FINAL
                self._last = _NO_FRAME
                self._on_other(bytes(data[start:end]))
            else:
                mask, message = bytes(data[length_end:body]), data[body:end]
                if size <= _BUFFER_BYTES_KEPT:
                    self._last = bytes(data[start:length_end]), body - start, end - start
                self._on_message(apply_mask(message, mask) if masked else bytes(message))
            start = end
        self._filled, self._wanted = total - start, end - start
        size = self._wanted + _BUFFER_BYTES_MIN
        if self._wanted >= len(data) or len(data) > max(size, _BUFFER_BYTES_KEPT):
            self._bytes = bytearray(size)
            self._buffer = memoryview(self._bytes)
        elif start in (0, total):
            return
        self._buffer[: self._filled] = data[start:total]
