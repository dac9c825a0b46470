"""The mask that a websocket client puts on what it sends (RFC 6455, section 5.3)."""

from collections.abc import Callable

import numpy as np

Mask = Callable[[bytes | memoryview, bytes | bytearray], bytes]


def numpy_mask(data: bytes | memoryview, mask: bytes | bytearray) -> bytes:
    """Byte i of `data`, XOR byte i mod 4 of `mask`."""
    size = len(data)
    words = np.empty(-(-size // 4), np.uint32)
    octets = words.view(np.uint8)[:size]
    octets[:] = np.frombuffer(data, np.uint8)
    words ^= np.frombuffer(mask, np.uint32)[0]
    return octets.tobytes()


def fastest_mask() -> Mask:
    """The C function of `websockets` is quicker, but private: use it only if it works as ours."""
    try:
        from websockets.speedups import apply_mask

        sample, mask = memoryview(b"a sample"), bytearray(b"mask")
        if apply_mask(sample, mask) == numpy_mask(sample, mask):
            return apply_mask
    except (ImportError, TypeError):
        pass
    return numpy_mask
