"""The protocol's version and port, and the bounds on sizes and waits that both ends assume."""

VERSION = 2
COORDINATOR_PORT = 7700

ITERATE_NUMBERS_MAX = 2**24
FRAME_HEADER_BYTES_MAX = 4096
#: An agent's final answer holds its x and at most as many private numbers again.
MESSAGE_BYTES_MAX = 2 * 8 * ITERATE_NUMBERS_MAX + 2**20
#: The most bins in which an agent counts its rows' scores.
BINS_MAX = 4096
TEXT_CHARS_MAX = 2000

HANDSHAKE_BYTES_MAX = 16 * 1024
HANDSHAKE_SECONDS_MAX = 10.0
UNAUTHENTICATED_MAX = 512

HEARTBEAT_SECONDS = 1.0
#: A link that stays silent for this many heartbeats is closed and dialled again.
SILENT_HEARTBEATS_MAX = 6
#: Part of a message is a sign of life too: this many bytes make up for a second of silence.
SLOWEST_BYTES_PER_SECOND = 1000
CONNECT_SECONDS_MAX = 2.0
#: Added to `loss_timeout`: the time to notice that a fault has healed, and to dial.
GRACE_SECONDS = 3.0
#: By default, the coordinator and the agents wait this long for each other at the start.
JOIN_SECONDS = 120.0


def silence_after(silent_seconds: float, bytes_read: int) -> float:
    """What is left of a silence once these bytes of an unfinished message have come."""
    return max(0.0, silent_seconds - bytes_read / SLOWEST_BYTES_PER_SECOND)
