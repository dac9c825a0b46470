"""The result itself: a model's coefficients, a dictionary's atoms, or plain x."""

from typing import Any

import numpy as np

from proxmesh.results.model_tables import coefficient_table, ratio_text, reference_text
from proxmesh.results.result import Result
from proxmesh.web.report.markup import Markup, capital, card, hint, left_out, number, table, tag
from proxmesh.web.report.run import Run
from proxpda.arrays import Array
from proxpda.wording import counted, first_few

_ROWS_MAX, _INTERVALS_MAX = 40, 200
_CLASSES_MAX = 12
_BLOCK_ENTRIES_MAX = 6
_ATOMS_MAX, _ATOM_NUMBERS_MAX = 64, 65_536


def answer_card(run: Run) -> Markup:
    result = run.result
    if not result.x.size:
        return card("Result", hint("The run ended before there was one."))
    if "standard_errors" in result.details:
        return _intervals(result)
    if "coefficients" in result.details:
        return _coefficients(result)
    if result.x.ndim == 3:
        return _dictionary(result)
    if run.problem == "coupled" or result.arrays.keys() & {"offsets", "multipliers"}:
        return _blocks(result)
    return _entries(result)


def atoms_of(result: Result) -> list[dict[str, Any]]:
    """The longest atoms of the agents' average dictionary, each scaled to at most 1 in size."""
    if result.x.ndim != 3 or "coefficients" in result.details:
        return []
    atoms = result.x_mean.T
    lengths = np.hypot.reduce(np.abs(atoms), axis=1)
    most = min(_ATOMS_MAX, _ATOM_NUMBERS_MAX // atoms.shape[1])
    return [
        {
            "caption": f"{at} · length {number(lengths[at])}",
            "entries": _relative(atoms[at]).round(3).tolist(),
        }
        for at in np.argsort(-lengths, kind="stable")[:most]
    ]


def _card(result: Result, title: str, *children: Markup) -> Markup:
    return card(title if result.success else f"{title}, not converged", *children)


def _dictionary(result: Result) -> Markup:
    _, features, rank = result.x.shape
    said = (
        f"{counted(rank, 'atom')} of {counted(features, 'feature')}, averaged over the agents, "
        "the longest first. Each is scaled to its largest entry; blue is positive and red negative."
    )
    cut = left_out(rank - len(atoms_of(result)), "solution.npz")
    atoms = tag("div", id="atoms", class_="atoms")
    return _card(result, "Dictionary atoms", hint(said), atoms, *cut)


def _coefficients(result: Result) -> Markup:
    details = result.details
    entries, intercept = list(details["coefficients"].items()), details["intercept"]
    classes = list(intercept)[:_CLASSES_MAX] if isinstance(intercept, dict) else []
    # Coefficients in the file's units cannot be compared; the solver's own can.
    own = result.x_mean.reshape(-1, len(intercept) if classes else 1)[: len(entries)]
    weights = _relative(np.abs(own).max(axis=1) if classes else own[:, 0])
    strongest = np.argsort(-np.abs(weights), kind="stable")[:_ROWS_MAX]

    ratio = result.model and result.model.file.problem().ratio_name

    def cells(entry: Any, with_ratio: bool = True) -> list[str]:
        if classes:
            return [number(entry[name]) for name in classes]
        return [number(entry, 5), *[ratio_text(entry, number) * with_ratio] * bool(ratio)]

    rows = [[entries[at][0], _bar(weights[at]), *cells(entries[at][1])] for at in strongest]
    rows.append([tag("i", "intercept"), "", *cells(intercept, with_ratio=False)])
    said = f"{_meaning(details)} Bars compare the weights after any standardising."
    if "binding" in result.arrays:
        said += _limits_met(result, [name for name, _ in entries], own)
    head = classes or ["Coefficient", *([capital(ratio)] if ratio else [])]
    listed = table(["Column", "Weight", *head], rows)
    cut = left_out(len(entries) - len(strongest), "result.json")
    if classes and len(intercept) > len(classes):
        cut.append(hint(f"Of {len(intercept):,} classes, the first {len(classes)} are shown."))
    return _card(result, "Coefficients", hint(said), listed, *cut)


def _limits_met(result: Result, names: list[str], own: Array) -> str:
    """`own` is the solver's x, features × outputs."""
    bound = result.arrays["binding"].any(axis=0).reshape(-1, own.shape[1])[: len(own)].any(axis=1)
    zeros = int((~own.any(axis=1)).sum())
    said = f" The weight is exactly 0 for {counted(zeros, 'column')}." if zeros else ""
    held = [names[at] for at in np.flatnonzero(bound)]
    return said + (f" On a bound: {first_few(held, _BLOCK_ENTRIES_MAX)}." if held else "")


def _meaning(details: dict[str, Any]) -> str:
    label = str(details["label"])
    if "positive" in details:
        label += f" = {' or '.join(details['positive'])}"
    compared = f" {capital(text)}." if (text := reference_text(details)) else ""
    return f"They predict {label} from the columns in the file's own units.{compared}"


def _intervals(result: Result) -> Markup:
    details = result.details
    head, rows = coefficient_table(result, number, _INTERVALS_MAX)
    # An interval is drawn in the solver's units, in which columns can be compared.
    drawn = {
        name: np.array([ends[0], value, ends[1]]) * (x / value)
        for (name, value), x in zip(details["coefficients"].items(), result.x_mean, strict=False)
        if value and (ends := details["intervals"][name])
    }
    reach = max((np.abs(points).max() for points in drawn.values()), default=1.0) or 1.0
    rows = [
        [name, _interval(drawn[name] / reach) if name in drawn else "", *cells]
        for name, *cells in rows
    ]
    head = [name if len(name) == 1 else capital(name) for name in ("column", "", *head[1:])]
    said = f"{_meaning(details)} Lines are 95% intervals after any standardising, around 0."
    cut = left_out(max(len(details["coefficients"]) - _INTERVALS_MAX, 0), "result.json")
    return _card(result, "Coefficients", hint(said), table(head, rows), *cut)


def _interval(points: Array) -> Markup:
    """Its low end, its middle and its high end, each from −1 to 1."""
    low, middle, high = (f"{50 + 47 * point:.1f}%" for point in points)
    sign = "negative" if points[2] < 0 else "positive" if points[0] > 0 else "unsure"
    return tag(
        "svg",
        tag("line", x1="50%", x2="50%", y1=0, y2="100%", class_="zero"),
        tag("line", x1=low, x2=high, y1="50%", y2="50%"),
        tag("circle", cx=middle, cy="50%", r=3),
        class_=f"bar interval {sign}",
    )


def _blocks(result: Result) -> Markup:
    def begun(block: Array) -> str:
        more = ["…"] if block.size > _BLOCK_ENTRIES_MAX else []
        return ", ".join([*(number(x, 5) for x in block.ravel()[:_BLOCK_ENTRIES_MAX]), *more])

    blocks = list(result.blocks.items())
    rows = [[agent, begun(block)] for agent, block in blocks[:_ROWS_MAX]]
    cut = left_out(len(blocks) - len(rows), "solution.npz")
    head = ["Agent", "Its block of x"]
    if "binding" in result.arrays:
        ends = np.cumsum([block.size for _, block in blocks])
        sides = np.split(result.arrays["binding"].ravel(), ends[:-1])
        rows = [[*row, _binding(own)] for row, own in zip(rows, sides, strict=False)]
        head.append("Limits that bind")
    return _card(result, "Solution", table(head, rows), *cut, *_prices(result))


def _binding(sides: Array) -> str:
    named = [f"x[{at}] {_side(sides[at])}" for at in np.flatnonzero(sides)]
    return first_few(named, _BLOCK_ENTRIES_MAX) or "none"


def _side(side: float) -> str:
    return f"at its {'upper' if side > 0 else 'lower'} bound" if side else ""


def _prices(result: Result) -> list[Markup]:
    if "multipliers" not in result.arrays:
        return []
    multipliers = result.arrays["multipliers"].mean(axis=0)
    rows = [
        [str(row), number(multiplier, 6), number(0.0 - multiplier, 6)]
        for row, multiplier in enumerate(multipliers[:_ROWS_MAX])
    ]
    said = (
        "A row's price is what one more unit of its target would add to the objective. "
        "An inequality with room to spare has a price of 0."
    )
    listed = table(["Row of the constraint", "Multiplier", "Price"], rows)
    return [hint(said), listed, *left_out(len(multipliers) - len(rows), "solution.npz")]


def _entries(result: Result) -> Markup:
    x = result.x_mean.ravel()
    shown = x[:_ROWS_MAX]
    rows = [
        [f"x[{at}]", _bar(size), number(shown[at], 8)] for at, size in enumerate(_relative(shown))
    ]
    head = ["Entry", "", "Average over the agents"]
    if "binding" in result.arrays:
        sides = result.arrays["binding"]
        sides = np.where(sides.min(axis=0) < 0, -1.0, sides.max(axis=0))
        rows = [[*row, _side(side)] for row, side in zip(rows, sides, strict=False)]
        head.append("Limit that binds")
    listed = table(head, rows)
    return _card(result, "Solution", listed, *left_out(len(x) - len(shown), "solution.npz"))


def _relative(values: Array) -> Array:
    finite = np.where(np.isfinite(values), values, 0.0)
    return finite / (np.abs(finite).max(initial=0.0) or 1.0)


def _bar(size: float) -> Markup:
    """`size` is from −1 to 1."""
    left, width = f"{50 + 50 * min(size, 0):.1f}%", f"{50 * abs(size):.1f}%"
    sign = "negative" if size < 0 else "positive"
    return tag("svg", tag("rect", x=left, width=width, height="100%", rx=2), class_=f"bar {sign}")
