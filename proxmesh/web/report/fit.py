"""How well a model fits: its scores at each agent, and its ROC curve or its residuals."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from proxmesh.results.model_tables import (
    SCORE_NAMES,
    no_gain,
    score_table,
    score_text,
    scores_by_agent,
)
from proxmesh.results.result import Result
from proxmesh.web.report.markup import Markup, capital, card, hint, left_out, number, table, tag
from proxpda.wording import counted

_AGENTS_MAX, _CLASSES_MAX = 20, 12
_PARTS = {"train": "training", "holdout": "held-out"}
#: The drawing's size, and the room for its axes' text, in its own units.
_WIDTH, _HEIGHT, _LEFT, _TOP, _BELOW, _RIGHT = 340, 250, 52, 10, 42, 22


def score_tiles(result: Result) -> list[tuple[str, str, str]]:
    """A name, a figure and a note for each headline score; none if the model was not scored."""
    if not (evaluation := result.details.get("evaluation")):
        return []
    part = _best_part(evaluation)
    scores = evaluation[part]
    rows = f"on {counted(scores['rows'], f'{_PARTS[part]} row')}"
    notes = {"auc": rows, "rmse": rows, "r2": rows, "deviance": rows}
    if "accuracy" in scores:
        notes["accuracy"] = (
            f"majority rate {score_text('accuracy', scores['majority_rate'], number)}"
        )
    return [
        (capital(SCORE_NAMES[key]), score_text(key, scores[key], number), note)
        for key, note in notes.items()
        if scores.get(key) is not None
    ]


def fit_cards(result: Result) -> list[Markup]:
    details = result.details
    if not (evaluation := details.get("evaluation")):
        return []
    head, rows = score_table(scores_by_agent(evaluation, _AGENTS_MAX), number)
    named = [[_row_name(name), *cells] for name, *cells in rows]
    notes = [hint(f"{capital(text)}.") for text in [no_gain(evaluation)] if text]
    if not evaluation["holdout"]:
        notes.append(hint("Training rows flatter a model. Set problem.holdout to keep some back."))
    scores = card(
        "Scores",
        *notes,
        table(list(map(capital, head)), named),
        *left_out(max(len(evaluation.get("agents", ())) - _AGENTS_MAX, 0), "result.json"),
        *_confusion(result),
    )
    return [scores, *_roc_card(result), *_residuals_card(details)]


def _row_name(name: str) -> Markup:
    part, _, agent = name.partition(": ")
    return (
        tag("span", agent, class_="under")
        if agent
        else tag("b", f"{capital(_PARTS[part])}\N{NO-BREAK SPACE}rows")
    )


def _best_part(parts: Mapping[str, Any]) -> str:
    return "holdout" if parts.get("holdout") else "train"


def _roc_card(result: Result) -> list[Markup]:
    curves = {part: curve for part, curve in result.details.get("roc", {}).items() if curve}
    if not curves:
        return []
    evaluation, ticks = result.details["evaluation"], [(at / 4, f"{at / 4:.0%}") for at in range(5)]
    lines = [
        _line(zip(curve["false_positive_rate"], curve["true_positive_rate"], strict=True), part)
        for part, curve in curves.items()
    ]
    drawing = _drawing(
        ("False positive rate", ticks),
        ("True positive rate", ticks),
        _line([(0, 0), (1, 1)], "chance"),
        *lines,
    )
    key = _key(
        {part: f", AUC {score_text('auc', evaluation[part]['auc'], number)}" for part in curves}
    )
    averaged = (
        [] if "positive" in result.details else [hint("The mean of each class against the rest.")]
    )
    return [card("ROC curve", *averaged, key, drawing)]


def _confusion(result: Result) -> list[Markup]:
    part = _best_part(evaluation := result.details["evaluation"])
    classes, cells = result.model.classes if result.model else (), evaluation[part].get("confusion")
    if not (cells and 0 < len(classes) <= _CLASSES_MAX):
        return []
    rows = [
        [name, *(f"{count:,}" if isinstance(count, int) else number(count, 4) for count in row)]
        for name, row in zip(classes, cells, strict=True)
    ]
    return [
        tag("h2", f"Confusion matrix of the {_PARTS[part]} rows", class_="second"),
        table(["Actual ↓ predicted →", *classes], rows),
    ]


def _residuals_card(details: Mapping[str, Any]) -> list[Markup]:
    charts = {part: chart for part, chart in details.get("residuals", {}).items() if chart}
    if not charts:
        return []
    part = _best_part(charts)
    (low, high), shares = charts[part]["range"], charts[part]["shares"]
    top, count = max(shares) or 1.0, len(shares)
    bars = [
        _line(
            [
                (at / count, 0),
                (at / count, share / top),
                ((at + 1) / count, share / top),
                ((at + 1) / count, 0),
            ],
            f"{part} filled",
        )
        for at, share in enumerate(shares)
    ]
    across = [(0.0, number(low)), (1.0, number(high))]
    zero = -low / (high - low) if high > low else 0.0
    across.append((zero, "0") if 0.15 < zero < 0.85 else (0.5, number((low + high) / 2)))
    counts = "deviance" in details["evaluation"][part]
    drawing = _drawing(
        ("Deviance residual" if counts else "Label less prediction", across),
        ("Share of the rows", [(at, f"{at * top:.1%}") for at in (0, 0.5, 1)]),
        *bars,
    )
    quantiles = table(
        ["Quantile", *charts[part]["quantiles"]],
        [
            [capital(_PARTS[name]), *map(number, own["quantiles"].values())]
            for name, own in charts.items()
        ],
    )
    return [card("Residuals", _key({part: ", the middle 99%"}), drawing, quantiles)]


def _key(parts: Mapping[str, str]) -> Markup:
    entries = (
        tag("span", f"{capital(_PARTS[part])} rows{more}", class_=part)
        for part, more in parts.items()
    )
    return tag("p", *entries, class_="row fit-key")


def _x(share: float) -> float:
    return round(_LEFT + share * (_WIDTH - _LEFT - _RIGHT), 1)


def _y(share: float) -> float:
    return round(_TOP + (1 - share) * (_HEIGHT - _TOP - _BELOW), 1)


def _line(points: Iterable[tuple[float, float]], kind: str) -> Markup:
    """The points are shares of the two axes."""
    return tag("polyline", points=" ".join(f"{_x(x)},{_y(y)}" for x, y in points), class_=kind)


Axis = tuple[str, Sequence[tuple[float, str]]]


def _drawing(across: Axis, up: Axis, *marks: Markup) -> Markup:
    """An axis is a title, and the place and text of each tick."""
    frame = [tag("text", across[0], x=_x(0.5), y=_HEIGHT - 6)]
    frame.append(tag("text", up[0], transform=f"translate(11 {_y(0.5)}) rotate(-90)"))
    for at, text in across[1]:
        frame += [_line([(at, 0), (at, 1)], "rule"), tag("text", text, x=_x(at), y=_y(0) + 16)]
    for at, text in up[1]:
        label = tag("text", text, x=_LEFT - 5, y=_y(at) + 4, class_="left")
        frame += [_line([(0, at), (1, at)], "rule"), label]
    size, title = f"0 0 {_WIDTH} {_HEIGHT}", f"{up[0]} by {across[0].lower()}"
    return tag("svg", *frame, *marks, viewBox=size, class_="fit", role="img", aria_label=title)
