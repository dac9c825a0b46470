"""Numbers and empty cells as people write them."""

import math
import re
from typing import Literal

Mark = Literal[".", ","]

#: Cells that mean "no value", in any case.
EMPTY = frozenset({"", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"})
#: These mean the same among numbers, but are names among words: "-" can be a class.
EMPTY_AMONG_NUMBERS = EMPTY | {"-", "--", "–", "—", ".", "none", "missing", "n.a."}
#: Invisible. It ends a cell such as "NA" that the file gave as text, and that may be a name.
QUOTED = "\u2060"

# Typographic and full-width signs, and the spaces and apostrophes that group digits.
_PLAIN = str.maketrans("−–－＋．\xa0\u202f\u2009’", "---+.   '")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(cell: str, mark: Mark) -> float | None:
    """The cell's value with this decimal mark, or None if it is no number."""
    text = cell.strip().translate(_PLAIN)
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return -math.inf if text.startswith("-") else math.inf
    match = _NUMBER[mark].fullmatch(text)
    if match is None or text.endswith(","):
        return None
    return float(text.replace(match["group"] or " ", "").replace(",", "."))


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_empty(cell: str) -> bool:
    return cell.strip().removesuffix(QUOTED).lower() in EMPTY_AMONG_NUMBERS


def telling_mark(cell: str) -> Mark | None:
    """The decimal mark, if the cell is a number with only one of them. `1,234` tells nothing."""
    with_point, with_comma = (parse_number(cell, mark) is not None for mark in (".", ","))
    if with_point == with_comma:
        return None
    return "." if with_point else ","
