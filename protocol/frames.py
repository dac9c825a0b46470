"""The frames that neighbours exchange: an iterate, or a request to send one again."""

import json
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field, ValidationError

from protocol.codec import FLOAT, Bytes, DecodeError, Numbers, first_problem, seal, unseal
from protocol.limits import FRAME_HEADER_BYTES_MAX, VERSION
from protocol.model import Model

_MAGIC = b"PXMF"
_Count = Annotated[int, Field(ge=0)]


class Header(Model):
    model_config = ConfigDict(strict=True, defer_build=False)

    run: str
    epoch: _Count
    sender: str
    #: A `need` has no numbers; it asks for the receiver's iterates from `round` on.
    kind: Literal["iterate", "need"]
    round: _Count
    shape: tuple[_Count]


_validate_header = Header.__pydantic_validator__.validate_json


def frame_bytes_max(numbers_max: int) -> int:
    return FRAME_HEADER_BYTES_MAX + 8 * numbers_max


class FrameWriter:
    """Encodes one agent's frames of one epoch; the constant part of the header is made once."""

    def __init__(self, run: str, epoch: int, sender: str) -> None:
        self._opening = json.dumps({"run": run, "epoch": epoch, "sender": sender})[:-1].encode()

    def iterate(self, round_: int, payload: Numbers) -> bytes:
        rest = b',"kind":"iterate","round":%d,"shape":[%d]}' % (round_, payload.size)
        return seal(_MAGIC, VERSION, self._opening + rest, np.ascontiguousarray(payload, FLOAT))

    def need(self, round_: int) -> bytes:
        rest = b',"kind":"need","round":%d,"shape":[0]}' % round_
        return seal(_MAGIC, VERSION, self._opening + rest)


def decode_frame(data: Bytes, run: str, sender: str, numbers_max: int) -> tuple[Header, Numbers]:
    """The header and payload of a frame that came from `sender` in `run`.

    Raises:
        DecodeError: it is oversized, damaged, wrongly shaped or foreign.
    """
    if len(data) > FRAME_HEADER_BYTES_MAX + 8 * numbers_max:
        raise DecodeError(f"its {len(data)} bytes are too many for {numbers_max} numbers")
    text, payload = unseal(_MAGIC, VERSION, data)
    try:
        header: Header = _validate_header(text)
    except ValidationError as error:
        raise DecodeError(first_problem(error)) from None
    if header.run != run:
        raise DecodeError(f"it belongs to run {header.run[:40]!r}, not {run!r}")
    if header.sender != sender:
        raise DecodeError(f"it names {header.sender[:40]!r} as its sender, not {sender!r}")
    if header.shape[0] != payload.size:
        raise DecodeError(f"it has the shape {header.shape} but holds {payload.size} numbers")
    return header, payload
