"""A short cut around `websockets` for the one kind of frame that rounds are made of.

An unfragmented binary message (RFC 6455, section 5.2) is wrapped and unwrapped here, because the
library's general parser would take a fifth of a round. Every other frame is left to the library:
control frames, fragments, and whatever breaks a rule or a limit.
"""

import struct
from collections.abc import Callable
from secrets import token_bytes

from websockets.frames import apply_mask  # type: ignore[attr-defined]
from websockets.protocol import Protocol, Side, State

from protocol.codec import Bytes

_WHOLE_BINARY, _MASKED = 0x82, 0x80
_SHORT, _MEDIUM, _LONG = struct.Struct("!BB"), struct.Struct("!BBH"), struct.Struct("!BBQ")
_OPEN = State.OPEN
#: Masks are drawn in bulk, to spare a system call for each.
_MASKS_BYTES = 1024


class Wrapper:
    def __init__(self, side: Side) -> None:
        self._mask_out = _MASKED if side is Side.CLIENT else 0
        self._masks = bytearray()

    def wrap(self, message: bytes) -> bytes:
        size, masked = len(message), self._mask_out
        if size < 126:
            head = _SHORT.pack(_WHOLE_BINARY, masked | size)
        elif size < 65536:
            head = _MEDIUM.pack(_WHOLE_BINARY, masked | 126, size)
        else:
            head = _LONG.pack(_WHOLE_BINARY, masked | 127, size)
        if not masked:
            return head + message
        if not self._masks:
            self._masks += token_bytes(_MASKS_BYTES)
        mask = self._masks[-4:]
        del self._masks[-4:]
        return b"".join((head, mask, apply_mask(message, mask)))


class Unwrapper:
    def __init__(
        self,
        websocket: Protocol,
        bytes_max: int,
        on_message: Callable[[Bytes], None],
        on_other: Callable[[Bytes], None],
    ) -> None:
        """`on_other` gets the bytes of each frame that is for the library."""
        self._websocket, self._bytes_max = websocket, bytes_max
        self._on_message, self._on_other = on_message, on_other
        self._mask_in = _MASKED if websocket.side is Side.SERVER else 0
        #: The start of a frame, and its whole length once that is known.
        self._held, self._wanted = bytearray(), 0

    def unwrap(self, data: Bytes) -> None:
        """Hand on each frame that these bytes complete."""
        if self._held:
            self._held += data
            if len(self._held) < self._wanted:
                return
            data, self._held = self._held, bytearray()
        websocket, start, total = self._websocket, 0, len(data)
        while start + 2 <= total:
            size, masked = data[start + 1] & 0x7F, data[start + 1] & _MASKED
            body = length_end = start + (2 if size < 126 else 4 if size == 126 else 10)
            if masked:
                body += 4
            if body > total:
                self._wanted = body - start
                break
            if size >= 126:
                size = int.from_bytes(data[start + 2 : length_end])
            end = body + size
            if size > self._bytes_max:
                self._on_other(data[start:])
                return
            if end > total:
                self._wanted = end - start
                break
            plain = data[start] == _WHOLE_BINARY and masked == self._mask_in
            if not (plain and websocket.current_size is None and websocket.state is _OPEN):
                self._on_other(data[start:end])
            elif masked:
                self._on_message(apply_mask(memoryview(data)[body:end], data[length_end:body]))
            else:
                self._on_message(data[body:end])
            start = end
        else:
            self._wanted = 0
        if start < total:
            self._held += memoryview(data)[start:]
