"""LIBSVM files: `LABEL INDEX:VALUE …` on each line.

scikit-learn's reader names no line in its errors, takes no words as labels, and importing it
would double an agent's memory.
"""

import itertools
import re
from array import array

import numpy as np

from protocol.summary import COLUMNS_MAX
from proxmesh.data.rows import lines_of
from proxmesh.data.tables.cells import SEPARATOR, convert
from proxmesh.data.tables.table import Table, better_sparse, from_entries
from proxpda.errors import InputError
from proxpda.wording import quoted

_SAMPLE_LINES = 50
_PAIR = r"[0-9]++:[^\s:_]++"
_PAIRS = re.compile(rf"(?:{_PAIR}\s*+)*+")
_SEPARATOR = re.compile(r"[\s,;|]")
_QUERY = re.compile(r"qid:\S+\s*")
_START = re.compile(r"([^\s,;|]+|[\d,]+)\s+(qid:\S+\s+)?[0-9]+:[-+.\w]+(,\d+)?(\s+\S+:|\s*$)")


def is_libsvm(text: str) -> bool:
    contents = (line.partition("#")[0].strip() for line in lines_of(text))
    # A row of zeros is a bare label, which tells nothing.
    sample = list(itertools.islice(filter(_SEPARATOR.search, contents), _SAMPLE_LINES))
    return 2 * sum(_START.match(line) is not None for line in sample) > len(sample)


def read_libsvm(text: str, origin: str, missing_values: tuple[str, ...] | None) -> Table:
    labels: list[str] = []
    lines, counts, indices, values = array("q"), array("q"), array("q"), array("d")
    for line, content in enumerate(lines_of(text), 1):
        if not (parts := content.partition("#")[0].split(None, 1)):
            continue
        label, pairs = parts[0], "".join(parts[1:])
        if query := _QUERY.match(pairs):
            pairs = pairs[query.end() :]
        if ":" in label or "," in label:
            raise InputError(
                f"{origin}, line {line}: a row must start with one label, not {quoted(label)}"
            )
        tokens = pairs.replace(":", " ").split()
        try:
            if not _PAIRS.fullmatch(pairs):
                raise ValueError
            indices.extend(map(int, tokens[0::2]))
            values.extend(map(float, tokens[1::2]))
        except (ValueError, OverflowError):
            raise _bad_pair(pairs, f"{origin}, line {line}") from None
        labels.append(label)
        lines.append(line)
        counts.append(len(tokens) // 2)

    count = len(lines)
    rows, index = np.repeat(np.arange(count), counts), np.asarray(indices)
    if (beyond := np.flatnonzero(index >= COLUMNS_MAX)).size:
        raise _bad_pair(f"{index[beyond[0]]}:0", f"{origin}, line {lines[rows[beyond[0]]]}")
    keys = np.sort(rows * COLUMNS_MAX + index)
    if (repeated := keys[1:][keys[1:] == keys[:-1]]).size:
        row, twice = divmod(int(repeated[0]), COLUMNS_MAX)
        raise InputError(f"{origin}, line {lines[row]}: the index {twice} is there twice; keep one")

    # Only the indices in use become columns, so the cost follows the file, not its highest index.
    in_use = np.bincount(index) > 0
    used, columns = np.flatnonzero(in_use), (np.cumsum(in_use) - 1)[index]
    targets, words, _ = convert(SEPARATOR.join(labels), ".", f"{origin}, the label", missing_values)
    shape = count, len(used) + 1
    entries = (
        np.concatenate([rows, np.arange(count)]),
        np.concatenate([columns, np.full(count, len(used))]),
        np.concatenate([values, targets]),
    )
    return Table(
        origin,
        (*map(str, used.tolist()), "label"),
        from_entries(shape, entries, better_sparse(*shape, len(values))),
        np.array(lines, dtype=np.intp),
        {len(used): words} if words else {},
        indexed=True,
    )


def _bad_pair(pairs: str, where: str) -> InputError:
    for pair in pairs.split():
        index, _, value = pair.partition(":")
        try:
            float(value if re.fullmatch(_PAIR, pair) else "")
        except ValueError:
            return InputError(
                f"{where}: {quoted(pair)} is not INDEX:VALUE, such as 3:0.5; correct it"
            )
        if float(index) >= COLUMNS_MAX:
            break
    return InputError(
        f"{where}: the index {quoted(index)} is beyond the limit of {COLUMNS_MAX - 1:,}; "
        "number the features from 1"
    )
