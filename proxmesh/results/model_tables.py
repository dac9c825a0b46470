"""A model's coefficients and scores as tables of text, for the terminal and the report."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from protocol.summary import indicator_name
from proxmesh.data.problems.dependence import INTERCEPT
from proxmesh.results.result import Result
from proxpda.wording import printable

#: Writes a number to so many digits.
Writer = Callable[[float | None, int], str]

SCORE_NAMES = {
    "log_loss": "log loss",
    "auc": "AUC",
    "accuracy": "accuracy",
    "majority_rate": "majority rate",
    "rmse": "RMSE",
    "r2": "R²",
    "deviance": "deviance",
    "null_deviance": "null deviance",
    "mean_deviance": "mean deviance",
}
_NONE = "–"
_P_MIN = 1e-300
_NAME_CHARS_MAX, _AGENTS_MAX, _CLASSES_MAX = 32, 8, 6
#: A table with intervals was asked for, so more of it is shown.
_COEFFICIENTS_MAX, _INTERVALS_MAX = 12, 60
_FALSE_POSITIVE_RATES = (0.01, 0.05, 0.1, 0.25, 0.5)


class TextTable(NamedTuple):
    head: list[str]
    rows: list[list[str]]


def plain(value: float | None, digits: int) -> str:
    if value is None or not math.isfinite(value):
        return _NONE
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:#.{digits}g}"


def score_text(key: str, value: float | None, write: Writer) -> str:
    if value is not None and key in ("accuracy", "majority_rate"):
        return f"{value:.1%}"
    if value is not None and key in ("auc", "r2", "log_loss") and 0 <= value < 100:
        return f"{value:.3f}"
    return write(value, 4)


def score_table(scores: Mapping[str, Mapping[str, Any]], write: Writer) -> TextTable:
    """A row for each set of rows that was scored."""
    keys = [key for key in SCORE_NAMES if any(key in own for own in scores.values())]
    rows = [
        [name, f"{own['rows']:,}", *(score_text(key, own.get(key), write) for key in keys)]
        for name, own in scores.items()
    ]
    return TextTable(["", "rows", *map(SCORE_NAMES.__getitem__, keys)], rows)


def scores_by_agent(evaluation: Mapping[str, Any], most: int) -> dict[str, Mapping[str, Any]]:
    """Those of all rows, and then those of the first agents."""
    agents = list(evaluation.get("agents", {}).items())[:most]
    scores = {}
    for part in filter(evaluation.get, ("train", "holdout")):
        scores[part] = evaluation[part]
        scores |= {f"{part}: {agent}": own[part] for agent, own in agents}
    return scores


def coefficient_table(result: Result, write: Writer, most: int) -> TextTable:
    """The intercept and the first features, for a model with one output."""
    details, errors = result.details, result.details.get("standard_errors")
    ratio = result.model and result.model.file.problem().ratio_name
    entries = list(details["coefficients"].items())[:most]
    if errors is None or INTERCEPT in errors:
        entries.insert(0, (INTERCEPT, details["intercept"]))

    def span(ends: Sequence[float | None] | None) -> str:
        return _NONE if ends is None else " to ".join(write(end, 4) for end in ends)

    rows = []
    for name, value in entries:
        row = [name, write(value, 5)]
        ends = errors and details["intervals"][name]
        if errors:
            z, p = details["z"][name], details["p_values"][name]
            p_text = f"<{_P_MIN:g}" if p is not None and p < _P_MIN else write(p, 2)
            row += [write(errors[name], 4), write(z, 3), p_text, span(ends)]
        if ratio and name != INTERCEPT:
            row.append(ratio_text(value, write))
            if errors:
                row.append(" to ".join(ratio_text(end, write) for end in ends or [None]))
        rows.append(row)
    head = ["", "coefficient", *["std. error", "z", "p", "95% interval"] * bool(errors)]
    head += [ratio, *["95% interval"] * bool(errors)] if ratio else []
    return TextTable(head, [row + [""] * (len(head) - len(row)) for row in rows])


def reference_text(details: Mapping[str, Any]) -> str | None:
    names = [indicator_name(*pair) for pair in details.get("reference", {}).items()]
    return f"categories are compared with {', '.join(names)}" if names else None


def no_gain(evaluation: Mapping[str, Any]) -> str | None:
    """What to say if a classifier's accuracy shows nothing."""
    part = "holdout" if evaluation.get("holdout") else "train"
    scores = evaluation[part]
    if scores.get("accuracy") is None or scores["accuracy"] > scores["majority_rate"] + 1e-9:
        return None
    return (
        f"the accuracy on the {'held-out' if part == 'holdout' else 'training'} rows is no better "
        "than always answering the commonest class; judge the model by its AUC and log loss"
    )


def score_lines(scores: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return _lines(score_table(scores, plain))


def model_lines(result: Result) -> list[str]:
    """What the terminal shows of a model that was scored."""
    details = result.details
    if not (evaluation := details.get("evaluation")) or result.model is None:
        return []
    most = _INTERVALS_MAX if "standard_errors" in details else _COEFFICIENTS_MAX
    by_class = isinstance(details["intercept"], dict)
    table = _by_class(details, most) if by_class else coefficient_table(result, plain, most)
    lines = ["", *_lines(table), *_more(len(details["coefficients"]) - most, "features")]
    lines += _more(by_class * (len(result.model.classes) - _CLASSES_MAX), "classes")
    lines += [f"  {text}" for text in [reference_text(details)] if text]
    lines += ["", *score_lines(scores_by_agent(evaluation, _AGENTS_MAX))]
    lines += _more(len(evaluation.get("agents", ())) - _AGENTS_MAX, "agents")
    lines += [f"  {text}" for text in (_chart_text(details), no_gain(evaluation)) if text]
    return [*lines, ""]


def _by_class(details: Mapping[str, Any], most: int) -> TextTable:
    classes = list(details["intercept"])[:_CLASSES_MAX]
    entries = [(INTERCEPT, details["intercept"]), *list(details["coefficients"].items())[:most]]
    rows = [[name, *(plain(entry[each], 4) for each in classes)] for name, entry in entries]
    return TextTable(["", *classes], rows)


def _chart_text(details: Mapping[str, Any]) -> str | None:
    charts = details.get("roc") or details.get("residuals") or {}
    part = "holdout" if charts.get("holdout") else "train"
    if not (chart := charts.get(part)):
        return None
    if "quantiles" in chart:
        listed = (f"{plain(value, 3)} ({share})" for share, value in chart["quantiles"].items())
        kind = "deviance residuals" if "deviance" in details["evaluation"][part] else "residuals"
        return f"quantiles of the {kind} ({part}): {', '.join(listed)}"
    rates = np.interp(
        _FALSE_POSITIVE_RATES, chart["false_positive_rate"], chart["true_positive_rate"]
    )
    points = (
        f"{true:.0%} at {false:.0%}"
        for true, false in zip(rates, _FALSE_POSITIVE_RATES, strict=True)
    )
    return f"ROC ({part}), true at false positive rate: {', '.join(points)}"


def _more(count: int, what: str) -> list[str]:
    return [f"  more {what} in result.json: {count:,}"] if count > 0 else []


def _lines(table: TextTable) -> list[str]:
    rows = [[_short(cell) for cell in row] for row in (table.head, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def _short(cell: str) -> str:
    """The end of a name is kept too, since it tells the categories of one column apart."""
    text, half = printable(cell).replace("\n", " "), _NAME_CHARS_MAX // 2
    return text if len(text) <= _NAME_CHARS_MAX else f"{text[: half - 1]}…{text[-half:]}"


def ratio_text(coefficient: float | None, write: Writer) -> str:
    """The odds or rate ratio, with enough digits to tell it from 1."""
    if coefficient is None or coefficient > 700:
        return _NONE
    zeros = -math.log10(abs(coefficient) or 1.0)
    return write(math.exp(coefficient), min(max(4, int(zeros) + 3), 9))
