"""The protocol's version, and the bounds on sizes and waits that both ends assume."""

VERSION = 1

ITERATE_NUMBERS_MAX = 2**24
FRAME_HEADER_BYTES_MAX = 4096
#: An agent's final answer holds its x and at most as many private numbers again.
MESSAGE_BYTES_MAX = 2 * 8 * ITERATE_NUMBERS_MAX + 2**20
TEXT_CHARS_MAX = 2000

HANDSHAKE_BYTES_MAX = 16 * 1024
HANDSHAKE_SECONDS_MAX = 10.0
UNAUTHENTICATED_MAX = 512

HEARTBEAT_SECONDS = 1.0
#: A link that stays silent for this many heartbeats is closed and dialled again.
SILENT_HEARTBEATS_MAX = 6
CONNECT_SECONDS_MAX = 2.0
#: Added to `loss_timeout`: the time to notice that a fault has healed, and to dial.
GRACE_SECONDS = 3.0
