"""Pieces of the messages that users read."""

import difflib
from collections.abc import Iterable, Sequence

QUOTED_CHARS_MAX = 60


def quoted(text: object) -> str:
    """A user's text in quotes, with control characters escaped, cut short if long."""
    whole = str(text)
    return repr(whole if len(whole) <= QUOTED_CHARS_MAX else whole[:QUOTED_CHARS_MAX] + "…")


def listing(names: Iterable[object], most: int = 8) -> str:
    """`'a', 'b' and 3 more`."""
    return first_few(list(map(quoted, names)), most) or "nothing"


def first_few(items: Sequence[str], most: int) -> str:
    """`a, b and 3 more`."""
    rest = len(items) - most
    return ", ".join(items[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def counted(count: int, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: object, choices: Iterable[str], most: int = 8) -> str:
    """The nearest choice as a question, or else the choices."""
    by_case = {choice.casefold(): choice for choice in choices}
    typed = str(word)[:QUOTED_CHARS_MAX].casefold()
    if close := difflib.get_close_matches(typed, by_case, n=1):
        return f"did you mean {quoted(by_case[close[0]])}?"
    return f"choose from {listing(by_case.values(), most)}"


def printable(text: str) -> str:
    """Ids and messages come from files and peers, and must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
