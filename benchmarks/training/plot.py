"""The plot of accuracy against rounds and against bytes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from benchmarks.rounds_plot import STYLE
from proxpda.arrays import Array

_COLOURS = ("#0b62a4", "#56b4e9", "#d9822b", "#009e73", "#cc79a7", "#6b6b6b")


@dataclass(frozen=True)
class Curve:
    name: str
    rounds: Sequence[int]
    bytes_sent: Array
    #: Seeds × `rounds`.
    accuracies: Array
    settings: str = ""


def draw(cases: Mapping[str, Sequence[Curve]], path: Path) -> None:
    with rc_context(STYLE):
        figure = Figure(figsize=(10, 6.2), layout="constrained")
        panels = figure.subplots(2, len(cases), sharey=True)
        for (by_rounds, by_bytes), (case, curves) in zip(panels.T, cases.items(), strict=True):
            for colour, curve in zip(_COLOURS, curves, strict=True):
                percent = 100 * curve.accuracies.mean(axis=0)
                by_rounds.plot(curve.rounds, percent, color=colour, label=curve.name)
                if curve.bytes_sent[-1]:
                    by_bytes.semilogx(curve.bytes_sent / 1e6, percent, color=colour)
            by_rounds.set(title=case, xlabel="rounds", ylim=(40, 100))
            by_bytes.set(xlabel="megabytes sent")
        for panel in panels.flat:
            panel.grid(alpha=0.25)
            panel.spines[["top", "right"]].set_visible(False)
        handles, names = panels[0, 0].get_legend_handles_labels()
        figure.legend(handles, names, loc="outside lower center", ncols=len(names), frameon=False)
        figure.supylabel("the worst agent's accuracy on held-out rows, %")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, metadata={"Date": None})
