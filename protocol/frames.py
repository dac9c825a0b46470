"""The frames that neighbours exchange: an iterate, or a request to send one again."""

import json
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field, ValidationError

from protocol.codec import FLOAT, Bytes, DecodeError, Numbers, first_problem, seal, unseal
from protocol.limits import FRAME_HEADER_BYTES_MAX, VERSION
from protocol.model import FrozenModel

_MAGIC = b"PXMF"
#: Goes just ahead of a frame, so that the receiver can time the frame; it says nothing itself.
PROBE = b"PXMP"
_Count = Annotated[int, Field(ge=0)]


class Header(FrozenModel):
    model_config = ConfigDict(strict=True, defer_build=False)

    run: str
    epoch: _Count
    sender: str
    #: A `need` has no numbers; it asks for the receiver's iterates from `round` on.
    kind: Literal["iterate", "need"]
    round: _Count
    shape: tuple[_Count]


def frame_bytes_max(numbers_max: int) -> int:
    return FRAME_HEADER_BYTES_MAX + 8 * numbers_max


def _iterate_header(run: str, epoch: int, sender: str) -> bytes:
    """A template that takes the round and the size."""
    opening = json.dumps({"run": run, "epoch": epoch, "sender": sender})[:-1].encode()
    return opening.replace(b"%", b"%%") + b',"kind":"iterate","round":%d,"shape":[%d]}'


class FrameWriter:
    """Encodes one agent's frames of one epoch; the constant part of the header is made once."""

    def __init__(self, run: str, epoch: int, sender: str) -> None:
        self._place = {"run": run, "epoch": epoch, "sender": sender}
        self._template = _iterate_header(run, epoch, sender)

    def iterate(self, round_: int, payload: Numbers) -> bytes:
        header = self._template % (round_, payload.size)
        return seal(_MAGIC, VERSION, header, np.ascontiguousarray(payload, FLOAT))

    def need(self, round_: int) -> bytes:
        header = self._place | {"kind": "need", "round": round_, "shape": [0]}
        return seal(_MAGIC, VERSION, json.dumps(header).encode())


class FrameReader:
    """Decodes the frames that come from `sender` in `run`."""

    def __init__(self, run: str, sender: str, numbers_max: int) -> None:
        self._run, self._sender, self._numbers_max = run, sender, numbers_max
        self._bytes_max = frame_bytes_max(numbers_max)
        #: Of the last iterate.
        self._epoch, self._round = 0, 0
        self._template = _iterate_header(run, 0, sender)

    def read(self, data: Bytes) -> tuple[int, int, Numbers | None]:
        """The epoch, the round, and the iterate; a `need` has None.

        Raises:
            DecodeError: it is oversized, damaged, wrongly shaped or foreign.
        """
        if len(data) > self._bytes_max:
            raise DecodeError(f"its {len(data)} bytes are too many for {self._numbers_max} numbers")
        text, payload = unseal(_MAGIC, VERSION, data)
        # The header that follows a valid one is known to the byte, and needs no parsing.
        round_ = self._round + 1
        if text.rstrip(b" ") == self._template % (round_, payload.size):
            self._round = round_
            return self._epoch, round_, payload
        header = self._validate(text, payload.size)
        if header.kind == "need":
            return header.epoch, header.round, None
        if header.epoch != self._epoch:
            self._template = _iterate_header(self._run, header.epoch, self._sender)
        self._epoch, self._round = header.epoch, header.round
        return header.epoch, header.round, payload

    def _validate(self, text: Bytes, size: int) -> Header:
        try:
            header = Header.model_validate_json(text)
        except ValidationError as error:
            raise DecodeError(first_problem(error)) from None
        if header.run != self._run:
            raise DecodeError(f"it belongs to run {header.run[:40]!r}, not {self._run!r}")
        if header.sender != self._sender:
            raise DecodeError(
                f"it names {header.sender[:40]!r} as its sender, not {self._sender!r}"
            )
        if header.shape[0] != size:
            raise DecodeError(f"it has the shape {header.shape} but holds {size} numbers")
        return header
