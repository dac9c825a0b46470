"""The one place where a user's file is opened, unpacked and decoded."""

import codecs
import contextlib
import importlib
import io
import logging
import re
import zipfile
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from proxmesh.files.limits import PACKING_RATIO_MAX, UNPACKED_BYTES_FREE
from proxmesh.files.progress import progress
from proxpda.errors import InputError
from proxpda.wording import quoted, suggestion

logger = logging.getLogger(__name__)

BLOCK_BYTES = 2**20
_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "big5", "cp949"),
]


def require_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.exists():
            return
        near = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}") from None
    hint = suggestion(path.name, near)
    raise InputError(f"{path}: no such file; {hint if hint.endswith('?') else 'check the path'}")


def locate(base: Path, name: str) -> Path:
    """The path that a run file means, also where it was written on Windows."""
    if "\0" in name:
        raise InputError(f"{quoted(name)} is not a path")
    path = base / (Path.home() / name[2:] if name.startswith("~/") else name)
    return base / name.replace("\\", "/") if "\\" in name and not path.exists() else path


def read_bytes(path: Path, size_max: int) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2 or xz."""
    return joined(byte_blocks(path, size_max), str(path))


def joined(blocks: Iterable[bytes], origin: str) -> bytes:
    content = io.BytesIO()
    try:
        content.writelines(blocks)
    except MemoryError:
        raise InputError(f"{origin} can't be read: it doesn't fit in memory") from None
    return content.getvalue()


def byte_blocks(path: Path, size_max: int) -> Generator[bytes, None, None]:
    """What `read_bytes` gives, a block at a time."""
    require_file(path)
    too_large = InputError(f"{path} is larger than the limit of {size_max // 2**20:,} MiB")
    try:
        if (size := path.stat().st_size) > size_max:
            raise too_large
        with path.open("rb") as raw, progress(path, size) as show:
            stream = _unpacking(raw, raw.peek(8))
            # Unpacking runs ahead, so that a bomb is refused before anything is made of it.
            ahead: deque[bytes] = deque()
            total, lead = 0, 0 if stream is raw else 2 * UNPACKED_BYTES_FREE // BLOCK_BYTES
            while block := stream.read(BLOCK_BYTES):
                total += len(block)
                if total > size_max:
                    raise too_large
                if stream is not raw:
                    require_plausible_packing(total, raw.tell(), str(path))
                show(total if stream is raw else raw.tell())
                ahead.append(block)
                if len(ahead) > lead:
                    yield ahead.popleft()
            yield from ahead
    except InputError:
        raise
    except Exception as error:  # Each unpacker has error types of its own.
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path} can't be read: {cause}") from None


def _unpacking(raw: BinaryIO, start: bytes) -> BinaryIO:
    for signature, module in _PACKERS.items():
        if re.match(signature, start):
            stream: BinaryIO = importlib.import_module(module).open(raw)
            return stream
    return raw


def require_plausible_packing(unpacked: int, packed: int, origin: str) -> None:
    if unpacked > UNPACKED_BYTES_FREE + PACKING_RATIO_MAX * packed:
        raise InputError(
            f"{origin} unpacks to more than the limit of {PACKING_RATIO_MAX} times its size; "
            "if it is real data, unpack it first"
        )


def open_archive(content: bytes, origin: str, size_max: int) -> zipfile.ZipFile:
    """A zip archive whose members are safe to unpack: zipfile keeps to their stated sizes."""
    with reading(origin, "zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    unpacked = sum(member.file_size for member in archive.infolist())
    require_plausible_packing(unpacked, len(content), origin)
    if unpacked > size_max:
        raise InputError(f"{origin} unpacks to more than the limit of {size_max // 2**20:,} MiB")
    return archive


@contextlib.contextmanager
def reading(origin: str, what: str) -> Iterator[None]:
    """Name the file when a library's parser fails on it, whichever error that parser raises."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{origin} doesn't fit in memory; use a smaller file") from None
    except RecursionError:
        raise InputError(f"{origin} is nested too deeply to be a {what}") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{origin} is not a readable {what}: {cause}") from None


def encoding_of(start: bytes, stated: str | None) -> str | None:
    """The encoding, if the first bytes or the user tell it. A byte-order mark wins."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark))
    return next(marked, None) or stated or _wide_encoding(start)


def decode(content: bytes, origin: str, encoding: str | None = None) -> str:
    """Text with `\\n` line ends."""
    encoding = encoding_of(content, encoding)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{origin}: unknown encoding {quoted(encoding)}; try cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{origin} is not {encoding} text ({error}); check it") from None
        text = "\0" if b"\0" in content else _legacy_text(content, origin)
    if "\0" in text:
        raise InputError(f"{origin} is not text, nor in a binary format that proxmesh reads")
    return _unfenced(normalized(text))


def normalized(text: str) -> str:
    # Marks also turn up inside files that were joined, and Ctrl-Z ends old DOS files.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unfenced(text: str) -> str:
    """Text that was pasted with its Markdown fence. Lines keep their numbers."""
    if not (fence := re.match(r"(\s*)```.*", text)):
        return text
    return fence[1] + text[fence.end() :].rstrip().removesuffix("```")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte."""
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_text(content: bytes, origin: str) -> str:
    """Text that is not UTF-8: nearly so, or in a code page that has to be guessed."""
    escaped = content.decode("utf-8", "surrogateescape")
    valid = escaped.encode("utf-8", "ignore").decode()
    if len(valid) - len(valid.encode("ascii", "ignore")) > len(escaped) - len(valid):
        line = escaped.count("\n", 0, next(_STRAY_BYTE.finditer(escaped)).start()) + 1
        logger.warning("%s, line %d: bytes that are not UTF-8 were read as Latin-1", origin, line)
        return _STRAY_BYTE.sub(lambda stray: chr(ord(stray[0]) & 0xFF), escaped)

    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())[: 2**16]
    # A few accents among ASCII letters tell no code page from another; Western is the likeliest.
    guess = None
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    encoding = guess.encoding if guess else "cp1252"
    logger.warning(
        "%s is not UTF-8, and was read as %s; if names look wrong, save it as UTF-8 "
        "or set `encoding`",
        origin,
        encoding,
    )
    try:
        return content.decode(encoding)
    except UnicodeError:
        return content.decode("latin-1")  # Keeps different bytes different.
