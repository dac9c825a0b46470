"""Frames, messages and stored files either decode to what was sent, or are refused."""

import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from coordinator.journal import JOURNAL, TALLY
from node_service.checkpoints import CHECKPOINT, FORMAT_VERSION, Checkpoint
from protocol.codec import DecodeError, Floats, Format, VersionError, seal
from protocol.frames import FrameReader, FrameWriter
from protocol.limits import VERSION
from protocol.messages import FROM_AGENT, TO_AGENT, Failure, Report

FRAME = FrameWriter("run", 1, "a").iterate(7, np.arange(3.0))
STATE = {"x": np.arange(6.0).reshape(2, 3)}
STORED = CHECKPOINT.encode(
    Checkpoint(run="r", tag="1-5", agent="a", round=5, neighbours=("b",), states={5: STATE})
)


def read_frame(data):
    return FrameReader("run", "a", 3).read(data)


DECODERS = {
    b"PXMF": read_frame,
    b"PXMS": CHECKPOINT.decode,
    b"PXMJ": JOURNAL.decode,
    b"PXMT": TALLY.decode,
    b"PXMA": FROM_AGENT.decode,
    b"PXMC": TO_AGENT.decode,
}
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=8), inner),
    max_leaves=8,
)


@given(arrays(np.float64, st.integers(0, 20)), st.text(min_size=1), st.integers(0, 2**50))
def test_a_frame_keeps_every_bit(payload, sender, round_):
    writer, reader = FrameWriter("run", 2, sender + "%d"), FrameReader("run", sender + "%d", 20)
    for sent in (round_, round_ + 1, round_ + 1, round_ + 3):
        epoch, read, numbers = reader.read(writer.iterate(sent, payload))
        assert (epoch, read, numbers.tobytes()) == (2, sent, payload.tobytes())
    assert reader.read(writer.need(round_ + 4)) == (2, round_ + 4, None)
    assert reader.read(FrameWriter("run", 3, sender + "%d").iterate(round_ + 4, payload))[0] == 3


@pytest.mark.parametrize("magic", DECODERS)
@given(data=st.binary(max_size=200))
def test_arbitrary_bytes_are_refused(magic, data):
    versioned = [magic + struct.pack("<I", version) + data for version in (1, VERSION)]
    sealed = [seal(magic, version, b"[" + data) for version in (1, VERSION)]
    for candidate in (data, *versioned, *sealed):
        with pytest.raises(DecodeError):
            DECODERS[magic](candidate)


@pytest.mark.parametrize("whole", [FRAME, STORED], ids=["frame", "checkpoint"])
def test_every_flipped_bit_and_every_cut_is_caught(whole):
    decode = DECODERS[whole[:4]]
    for bit in range(8 * len(whole)):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(DecodeError):
            decode(damaged)
    for length in range(len(whole)):
        with pytest.raises(DecodeError):
            decode(whole[:length])


@given(json_values | st.lists(st.integers(-3, 2**70), max_size=12))
def test_a_checksummed_checkpoint_cannot_point_outside_itself(array):
    header = {"run": "r", "tag": "t", "agent": "a", "round": 0, "neighbours": []}
    text = json.dumps(header | {"states": {"0": {"x": array}}}).encode()
    try:
        decoded = CHECKPOINT.decode(seal(b"PXMS", 1, text, np.ones(4))).states[0]["x"]
    except DecodeError:
        return
    assert decoded.size <= 4
    assert (decoded == 1).all()


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (FrameWriter("other", 1, "a").iterate(1, np.ones(3)), "belongs to run 'other'"),
        (FrameWriter("run", 1, "b").iterate(1, np.ones(3)), "names 'b' as its sender"),
        (FrameWriter("run", 1, "a").iterate(1, np.ones(1000)), "too many for 3 numbers"),
        (FrameWriter("run", 1, "a").iterate(-1, np.ones(3)), "round"),
        (seal(b"PXMF", VERSION, FRAME[24:-24], np.ones(2)), r"shape \(3,\) but holds 2"),
        (seal(b"PXMF", 99, FRAME[24:-24], np.ones(3)), "version 99"),
        (STORED, "starts with"),
    ],
    ids=["run", "sender", "size", "round", "shape", "version", "kind"],
)
def test_a_refusal_gives_its_reason(data, reason):
    with pytest.raises(DecodeError, match=reason):
        read_frame(data)


def test_a_newer_stored_format_is_told_from_damage():
    with pytest.raises(VersionError):
        CHECKPOINT.decode(STORED[:4] + struct.pack("<I", FORMAT_VERSION + 1) + STORED[8:])


def test_an_older_header_goes_through_each_upgrade_in_turn():
    upgrades = {1: lambda old: {"b": old["a"]}, 2: lambda old: {"c": old["b"]}}
    form = Format(b"TEST", 3, dict[str, Floats], upgrades)
    for version, key in enumerate("abc", 1):
        data = Format(b"TEST", version, dict[str, Floats]).encode({key: np.arange(2.0)})
        assert form.decode(data)["c"].tolist() == [0, 1]
    with pytest.raises(DecodeError, match="not that of version 1"):
        form.decode(seal(b"TEST", 1, b"{}"))


def test_an_array_that_two_states_share_is_stored_once():
    big = {"x": np.arange(1000.0)}
    both = Checkpoint(run="r", tag="t", agent="a", round=5, neighbours=(), states={0: big, 5: big})
    data = CHECKPOINT.encode(both)
    assert len(data) < 2 * big["x"].nbytes
    np.testing.assert_array_equal(CHECKPOINT.decode(data).states[0]["x"], big["x"])


def test_a_report_carries_numbers_that_are_not_finite():
    measures = np.array([[np.nan, np.inf, -0.0]])
    decoded = FROM_AGENT.decode(FROM_AGENT.encode(Report(epoch=1, last=1, measures=measures)))
    assert decoded.measures.tobytes() == measures.tobytes()


def test_any_exception_text_can_be_sent():
    decoded = FROM_AGENT.decode(FROM_AGENT.encode(Failure(message="\udcff" + "x" * 10**6)))
    assert decoded.message == "?" + "x" * 1999
