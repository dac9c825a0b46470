"""The short cut for binary frames against the websockets library."""

import random
import sys
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.protocol import Protocol, Side

from protocol.fast_path import Unwrapper, Wrapper
from protocol.masking import fastest_mask, numpy_mask

SIZES = [0, 1, 125, 126, 127, 65_535, 65_536, 70_001, 2**20 + 1]
SIDES = [(Side.CLIENT, Side.SERVER), (Side.SERVER, Side.CLIENT)]


@pytest.fixture(
    autouse=True, scope="module", params=[fastest_mask(), numpy_mask], ids=["C", "numpy"]
)
def with_either_mask(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("protocol.fast_path.apply_mask", request.param)
        yield


def unwrapped(side, pieces, bytes_max=2**21):
    """The messages, and the bytes that were left to the library or the size that was refused."""
    messages, others = [], []
    unwrapper = Unwrapper(Protocol(side), bytes_max, messages.append, others.append, others.append)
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
    ],
    ids=["mask", "reserved"],
)
def test_a_frame_that_breaks_a_rule_is_left_to_the_library(frame):
    assert unwrapped(Side.SERVER, [frame], bytes_max=100) == ([], [frame])


@pytest.mark.parametrize(("sending", "reading"), SIDES)
@pytest.mark.parametrize("size", [0, 100, 4090, 4092, 70_001])
def test_frames_of_one_size_are_told_from_others_that_are_as_long(sending, reading, size):
    messages, wrapper = [random.Random(n).randbytes(size) for n in range(5)], Wrapper(sending)
    frames = [b"".join(wrapper.wrap(message)) for message in messages]
    fragment = b"\x02" + frames[0][1:]
    pieces = [*frames[:3], frames[3][:1], frames[3][1:] + frames[4][:1], frames[4][1:], *frames]
    assert unwrapped(reading, [*pieces, fragment, frames[0]]) == (
        2 * messages,
        [fragment, frames[0]],
    )


def test_an_oversized_frame_is_refused_from_its_head():
    head, _ = Wrapper(Side.CLIENT).wrap(bytes(200))
    assert unwrapped(Side.SERVER, [head], bytes_max=100) == ([], [200])


def test_a_whole_message_between_fragments_is_left_to_the_library():
    first, pong, whole, last = b"\x02\x01a", b"\x8a\x00", b"\x82\x01b", b"\x80\x01c"
    frames = [first, pong, whole, last]
    assert unwrapped(Side.CLIENT, [*frames, whole]) == ([b"b"], frames)


@pytest.mark.parametrize(
    "speedups",
    [
        None,
        SimpleNamespace(),
        SimpleNamespace(apply_mask=lambda data: data),
        SimpleNamespace(apply_mask=lambda data, mask: None),
    ],
    ids=["no module", "no function", "other arguments", "other result"],
)
def test_a_websockets_without_its_private_mask_is_no_obstacle(speedups, monkeypatch):
    monkeypatch.setitem(sys.modules, "websockets.speedups", speedups)
    assert fastest_mask() is numpy_mask
