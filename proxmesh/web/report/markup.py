"""HTML in which every plain string is escaped, and the numbers that go into it."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from proxmesh.results.result import Result
from proxmesh.web.pages.document import build_document

_STATIC = Path(__file__).with_name("static")


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """Write `class_` for `class`, and `data_tone` for `data-tone`."""
    written = "".join(
        f' {key.strip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    inner = "".join(each if isinstance(each, Markup) else escape(each) for each in children)
    return Markup(f"<{name}{written}>{inner}</{name}>")


def card(title: str, *children: str) -> Markup:
    return tag("section", tag("h2", title), *children, class_="card")


def capital(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def hint(text: str) -> Markup:
    return tag("p", text, class_="hint")


def left_out(count: int, where: str) -> list[Markup]:
    return [hint(f"{count:,} more in {where}.")] if count else []


def table(head: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "numbers") -> Markup:
    header = tag("thead", tag("tr", *(tag("th", cell) for cell in head)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", header, body, class_=kind), class_="scroll")


def status_pill(result: Result) -> Markup:
    tone = "done" if result.success else result.status
    return tag("span", result.status.replace("_", " "), class_="pill", data_tone=tone)


def number(value: float | None, digits: int = 3) -> str:
    """Written as the charts beside it write theirs."""
    if value is None or not math.isfinite(value):
        return "–"
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    if -3 <= int(exponent) < 6:
        written = f"{float(f'{mantissa}e{exponent}'):.15g}"
    else:
        written = f"{float(mantissa):.15g}e{int(exponent)}"
    return written.replace("-", "−")


def page(title: str, subject: str, sections: Iterable[str], data: object) -> bytes:
    """`data` is what web/report.js draws."""
    body = tag("header", subject, class_="row soft") + tag("main", *sections)
    return build_document(
        title, body, [_STATIC / "report.css", _STATIC / "report.js"], data=data
    ).html
