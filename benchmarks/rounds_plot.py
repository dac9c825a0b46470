"""The plot of error against rounds."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from benchmarks.baselines import TARGET

_COLOURS = ("#0b62a4", "#2a9d6f", "#d9822b", "#6b6b6b")
#: Text stays text, and the same curves give the same file.
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "rounds", "font.size": 10}


def draw(cases: Mapping[str, Mapping[str, Sequence[float]]], path: Path) -> None:
    """A panel for each case, with each method's error after every round."""
    with rc_context(STYLE):
        figure = Figure(figsize=(9, 6), layout="constrained")
        panels = figure.subplots(2, len(cases) // 2, sharex=True, sharey=True)
        for panel, (case, curves) in zip(panels.flat, cases.items(), strict=True):
            for colour, (method, errors) in zip(_COLOURS, curves.items(), strict=True):
                rounds = np.arange(1, len(errors) + 1)
                label = f"{method}: {len(errors):,}"
                panel.loglog(rounds, errors, color=colour, label=label)
            panel.set(title=case, ylim=(TARGET, 1e5))
            panel.grid(alpha=0.25)
            panel.spines[["top", "right"]].set_visible(False)
            panel.legend(loc="upper right", frameon=False, fontsize=9)
        figure.supxlabel("rounds")
        figure.supylabel("error")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, metadata={"Date": None})
