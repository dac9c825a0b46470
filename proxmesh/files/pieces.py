"""A large text file as pieces of whole lines, so that it is never held at once."""

import codecs
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from proxmesh.files.reading import decode, encoding_of, normalized
from proxpda.errors import InputError

#: A piece is at least this long, unless it is the last.
PIECE_CHARS = 2**21
#: A wide table needs longer pieces, as each costs some time for every column.
_PIECE_LINES = 256
_PIECE_CHARS_MAX = 2**25


class ReadWhole(InputError):
    """What a later piece holds changes the meaning of the earlier ones."""


def count_lines(content: bytes) -> int:
    """The line feeds, in a fifth of the time that `count` takes."""
    return int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))


def cut(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + PIECE_CHARS) + 1 or len(text)
        yield text[start:end]
        start = end


def decode_pieces(blocks: Iterator[bytes], origin: str, encoding: str | None) -> Iterator[str]:
    """Pieces that add up to what `decode` makes of the joined blocks."""
    raw = _whole_lines(blocks)
    first = next(raw, b"")
    known = encoding_of(first, encoding)
    if not _has_ascii_line_ends(known or "utf-8") or b"```" in first[:1000]:
        yield from cut(decode(b"".join([first, *raw]), origin, encoding))
        return
    lines, is_ascii = 0, True
    for piece in itertools.chain([first], raw):
        try:
            text = piece.decode(known or "utf-8")
        except UnicodeError:
            text = "\0"
        if "\0" in text:
            if not (is_ascii or known):
                raise ReadWhole(
                    f"{origin} is UTF-8 as far as line {lines:,}, but not after it; save it as "
                    "UTF-8, or set `encoding`"
                )
            # The code page is guessed from all the rest. Its lines keep their numbers.
            yield from cut(decode(b"".join([b"\n" * lines, piece, *raw]), origin, known)[lines:])
            return
        text = normalized(text)
        lines += text.count("\n") if b"\r" in piece else count_lines(piece)
        is_ascii = is_ascii and text.isascii()
        if text:
            yield text


def _has_ascii_line_ends(encoding: str) -> bool:
    try:
        return "\r\n".encode(encoding).removeprefix(codecs.BOM_UTF8) == b"\r\n"
    except (LookupError, UnicodeError):
        return False


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    held: list[bytes] = []
    size = 0
    for block in blocks:
        size += len(block)
        # Without a line feed in the block, a carriage return this far from its end is on its own.
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -2) + 1
        if end and size >= PIECE_CHARS and _has_enough_lines(block, size):
            yield b"".join([*held, memoryview(block)[:end]])
            held, size = [block[end:]], len(block) - end
        else:
            held.append(block)
    if size:
        yield b"".join(held)


def _has_enough_lines(block: bytes, size: int) -> bool:
    """Judged by the length of one of the block's lines."""
    start = block.find(b"\n") + 1
    length = block.find(b"\n", start) - start
    return size >= _PIECE_CHARS_MAX or 0 <= _PIECE_LINES * length <= size


def skipping(pieces: Iterable[str], lines: int) -> Iterator[str]:
    """The first lines are emptied, so that the others keep their numbers."""
    for piece in pieces:
        if lines:
            *skipped, rest = (piece.removesuffix("\n") + "\n").split("\n", lines)
            piece, lines = "\n" * len(skipped) + rest, lines - len(skipped)
        yield piece
