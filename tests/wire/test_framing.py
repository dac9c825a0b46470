"""The short cut for binary frames against the websockets library."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.protocol import Protocol, Side

from protocol.framing import Unwrapper, Wrapper

SIZES = [0, 1, 125, 126, 127, 65_535, 65_536, 70_001, 2**20 + 1]
SIDES = [(Side.CLIENT, Side.SERVER), (Side.SERVER, Side.CLIENT)]


def unwrapped(side, pieces, bytes_max=2**21):
    """The messages, and the bytes that were left to the library."""
    messages, others = [], []
    unwrapper = Unwrapper(Protocol(side), bytes_max, messages.append, others.append)
    for piece in pieces:
        unwrapper.feed(piece)
    return messages, others


@pytest.mark.parametrize(("sending", "reading"), SIDES)
def test_the_library_reads_what_we_wrap(sending, reading):
    messages = [random.Random(size).randbytes(size) for size in [*SIZES, *range(300)]]
    wrapper, library = Wrapper(sending), Protocol(reading, max_size=None)
    library.receive_data(b"".join(part for one in messages for part in wrapper.wrap(one)))
    assert [frame.data for frame in library.events_received()] == messages


@pytest.mark.parametrize(("sending", "reading"), SIDES)
@given(st.lists(st.sampled_from(SIZES), max_size=5), st.lists(st.integers(1, 14) | st.just(65_530)))
def test_we_read_what_the_library_sends_however_it_is_cut(sending, reading, sizes, lengths):
    messages, library = [random.Random(size).randbytes(size) for size in sizes], Protocol(sending)
    for message in messages:
        library.send_binary(message)
        library.send_pong(b"beat")
    frames = library.data_to_send()
    stream, pieces = b"".join(frames), []
    for length in lengths:
        pieces.append(stream[:length])
        stream = stream[length:]
    assert unwrapped(reading, [*pieces, stream]) == (messages, frames[1::2])


@pytest.mark.parametrize(
    "frame",
    [
        b"".join(Wrapper(Side.SERVER).wrap(b"not masked")),
        b"\xc2" + b"".join(Wrapper(Side.CLIENT).wrap(b"a reserved bit"))[1:],
        Wrapper(Side.CLIENT).wrap(bytes(200))[0],
    ],
    ids=["mask", "reserved", "oversized"],
)
def test_a_frame_that_breaks_a_rule_is_left_to_the_library(frame):
    assert unwrapped(Side.SERVER, [frame], bytes_max=100) == ([], [frame])
