"""The curves of one or more runs as a figure for a paper."""

import io
import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from protocol.faults import TimedFault, kinds_of
from proxmesh.web.pages.thinning import curves
from proxmesh.web.report.run import Run
from proxpda.wording import printable

_POINTS_MAX = 6000
_PANEL_INCHES = 3.6, 2.7
_TITLES = {
    "gap": "optimality gap $Q$",
    "consensus_error": r"consensus error $\Vert Ax-b\Vert$",
    "objective": "objective",
    "beta": r"penalty $\beta$",
}
#: An axis is logarithmic where its values span this factor.
_SPREADS = {"gap": 10, "consensus_error": 10, "objective": 1000, "beta": 30}
#: Matplotlib overflows when it sets margins and ticks around larger numbers.
_SIZE_MAX = 1e150
#: Lines differ in dashes too, since papers are printed in grey.
_DASHES = ("-", "--", "-.", ":")
_MARKED = (*kinds_of(TimedFault), "lost", "change")


def draw_figure(runs: Sequence[Run], figures: Sequence[str], file_format: str) -> bytes:
    columns = 2 if len(figures) == len(_TITLES) else len(figures)
    rows = len(figures) // columns
    size = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
    figure = Figure(figsize=size, layout=ConstrainedLayoutEngine(wspace=0.05, hspace=0.05))
    thinned = [curves(run.result.history, _POINTS_MAX) for run in runs]
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for name, axes in zip(figures, panels, strict=True):
        _draw_panel(axes, name, [own[name] for own in thinned])
        for event in runs[0].timeline.entries if len(runs) == 1 else ():
            if event["kind"] in _MARKED:
                axes.axvline(event["round"], color="0.5", linestyle=":", linewidth=0.8)
    if len(runs) > 1:
        names = [printable(run.name) for run in runs]  # XML cannot hold control characters.
        legend = panels[0].legend(panels[0].lines, names, fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)
    drawn = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # Many publishers refuse the default, Type 3.
        figure.savefig(drawn, format=file_format, dpi=300)
    return drawn.getvalue()


def _draw_panel(axes: Axes, name: str, lines: Sequence[list[list[float]]]) -> None:
    every = np.concatenate([values for _, values in lines]).clip(-_SIZE_MAX, _SIZE_MAX)
    sizes = np.abs(every[every != 0])
    if sizes.size and sizes.max() > _SPREADS[name] * sizes.min():
        if every.min() >= 0:
            axes.set_yscale("log", nonpositive="mask")
        elif sizes.max() > 1e6:
            axes.set_yscale("symlog")
    for (rounds, values), dashes in zip(lines, itertools.cycle(_DASHES)):
        shown = np.where(np.abs(values) <= _SIZE_MAX, values, np.nan)
        axes.plot(rounds, shown, linestyle=dashes, linewidth=1.3)
    axes.set(xlabel="round", ylabel=_TITLES[name])
    axes.locator_params(axis="x", nbins=5, integer=True)
    axes.grid(color="0.9", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
