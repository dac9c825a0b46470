"""What `proxmesh report` does: from runs' folders to one file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from coordinator.status import FIGURES
from proxhost.storage import replacing
from proxmesh.results.file_names import RESULT_FILE
from proxmesh.results.folder import REPORT_FILE
from proxmesh.web.report.comparison import RUNS_MAX, comparison_page
from proxmesh.web.report.run import Run
from proxmesh.web.report.single import report_page
from proxpda.errors import InputError
from proxpda.wording import quoted, suggestion

_COMPARISON_FILE = Path("comparison.html")
_FORMATS = ("html", "png", "svg", "pdf")


def export(folders: Sequence[Path], out: Path | None, figures: Sequence[str]) -> Path:
    """Returns the file written. `figures` narrows a figure to some of its panels."""
    folders = [each.parent if each.name == RESULT_FILE else each for each in folders]
    out = out or (folders[0] / REPORT_FILE if len(folders) == 1 else _COMPARISON_FILE)
    file_format = out.suffix.lower().removeprefix(".")
    _check(len(folders), out, file_format, figures)
    runs = _load(folders)
    if file_format == "html":
        content = report_page(runs[0]) if len(runs) == 1 else comparison_page(runs)
    else:
        from proxmesh.web.report.figure import draw_figure

        if not any(run.result.history for run in runs):
            raise InputError(f"{folders[0]} has no history to draw; give the coordinator's folder")
        content = draw_figure(runs, list(dict.fromkeys(figures or FIGURES)), file_format)
    try:
        with replacing(out) as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}; choose another --out") from None
    return out


def _check(count: int, out: Path, file_format: str, figures: Sequence[str]) -> None:
    if file_format not in _FORMATS:
        raise InputError(f"--out {out} must be a file that ends in .html, .png, .svg or .pdf")
    if count > RUNS_MAX:
        raise InputError(f"{count} runs are too many to tell apart; compare at most {RUNS_MAX}")
    if figures and file_format == "html":
        raise InputError("--figure is for figures; give an --out that ends in .png, .svg or .pdf")
    for name in figures:
        if name not in FIGURES:
            raise InputError(f"unknown figure {quoted(name)}; {suggestion(name, FIGURES)}")


def _load(folders: Sequence[Path]) -> list[Run]:
    """Runs are named for their folders, and for their paths where those names are alike."""
    runs = [Run.load(folder) for folder in folders]
    names = Counter(run.name for run in runs)
    return [
        run if names[run.name] == 1 else replace(run, name=str(folder))
        for run, folder in zip(runs, folders, strict=True)
    ]
