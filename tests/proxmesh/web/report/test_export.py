"""`proxmesh report`: one run again, several compared, and figures for papers."""

import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from typer.testing import CliRunner

import proxmesh
from proxmesh.cli import app
from proxpda.errors import InputError
from tests.proxmesh.web.report.reading import Page, simulate

#: A folder's name that markup, and Matplotlib's formulas and legends, would each trip over.
AWKWARD = "_<b>$\\frac$"


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return [
        simulate(folder / "ring", algorithm={"beta": 1}),
        simulate(folder / AWKWARD, algorithm={"beta": 3}, topology="star:3"),
    ]


@pytest.fixture
def ring(runs, tmp_path):
    """A copy of the first run's folder, to do harm to."""
    return shutil.copytree(runs[0].out, tmp_path / "ring")


@pytest.fixture
def drawn(monkeypatch):
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


def test_a_lost_report_is_written_again_from_the_files(ring):
    before = (ring / "report.html").read_bytes()
    (ring / "report.html").unlink()
    assert report(ring / "result.json").output == f"wrote {ring / 'report.html'}\n"
    assert (ring / "report.html").read_bytes() == before


def test_a_comparison_has_each_outcome_and_only_the_settings_that_differ(
    runs, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    report(*(run.out for run in runs))
    page = Page(tmp_path / "comparison.html")
    assert [row[:4] for row in page.rows("Outcomes")] == [
        [run.out.name, "converged", "prox-pda", str(run.rounds)] for run in runs
    ]
    assert page.rows("Settings that differ") == [
        ["topology.generator", "ring:3", "star:3"],
        ["algorithm.beta", "1.0", "3.0"],
    ]
    gaps = [curves["gap"][1] for curves in page.data["curves"]]
    assert gaps == [run.history["gap"].tolist() for run in runs]


def test_folders_of_one_name_are_told_apart(runs, ring, tmp_path):
    report(runs[0].out, ring, "--out", tmp_path / "both.html")
    page = Page(tmp_path / "both.html")
    assert [row[0] for row in page.rows("Outcomes")] == [str(runs[0].out), str(ring)]
    assert "They are all the same" in page.text


def test_an_svg_holds_each_runs_curves_under_its_name(runs, tmp_path, drawn):
    report(*(run.out for run in runs), "--out", tmp_path / "all.svg")
    assert ElementTree.parse(tmp_path / "all.svg").getroot().tag.endswith("svg")
    panels = drawn[0].axes
    for name, axes in zip(("gap", "consensus_error", "objective", "beta"), panels, strict=True):
        for run, line in zip(runs, axes.lines, strict=True):
            np.testing.assert_array_equal(line.get_ydata(), run.history[name])
    assert panels[0].get_yscale() == "log"
    assert [text.get_text() for text in panels[0].get_legend().get_texts()] == ["ring", AWKWARD]


def test_one_panel_as_png_and_pdf(ring):
    for name in ("gap.PNG", "gap.pdf"):
        report(ring, "--out", ring / name, "--figure", "gap")
    picture = imread(ring / "gap.PNG", format="png")
    assert picture.shape[:2] == (810, 1080)
    assert (picture[..., 2] - picture[..., 0] > 0.4).sum() > 1000, "no blue line"
    assert (ring / "gap.pdf").read_bytes().startswith(b"%PDF")
    assert b"Type3" not in (ring / "gap.pdf").read_bytes()


@pytest.mark.filterwarnings("error")
def test_a_history_that_blew_up_can_be_drawn(runs, ring):
    wild = np.array([0.0, 1, 1e100, 1e308, np.inf, np.nan])
    history = {"round": np.arange(1.0, 7), "gap": wild, "objective": -wild, "beta": 0 * np.ones(6)}
    replace(runs[0], history=history | {"consensus_error": wild * np.nan}).write(ring)
    report(ring, "--out", ring / "wild.svg")
    report(ring)
    assert Page(ring).data["curves"][0]["gap"] == [[1, 2, 3, 4], [0, 1, 1e100, 1e308]]


def test_an_agents_own_result_has_a_page_but_no_figure(tmp_path):
    ending = {"status": "converged", "message": "all agree", "exit_status": 0, "rounds": 30}
    proxmesh.Result(**ending, agents=("a",), arrays={"x": np.ones((1, 2))}).write(tmp_path)
    report(tmp_path)
    assert Page(tmp_path).rows("Solution") == [["x[0]", "", "1"], ["x[1]", "", "1"]]
    with pytest.raises(InputError, match="no history"):
        report(tmp_path, "--out", tmp_path / "gap.svg")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([".", "--out", "result.json"], "must be a file that ends in"),
        ([".", "--out", "result.json/gap.html"], "cannot write"),
        ([".", "--figure", "gap"], "--figure is for figures"),
        ([".", "--out", "a.svg", "--figure", "gaps"], "unknown figure 'gaps'.*'gap'"),
        (["."] * 9, "at most 8"),
        ([".", "state"], "cannot read state/result.json"),
    ],
)
def test_a_bad_request_is_named_and_harms_no_file(arguments, said, ring, monkeypatch):
    monkeypatch.chdir(ring)
    before = {path: path.read_bytes() for path in ring.glob("*.*")}
    with pytest.raises(InputError, match=said):
        report(*arguments)
    assert {path: path.read_bytes() for path in ring.glob("*.*")} == before


@pytest.mark.parametrize("name", ["result.json", "solution.npz", "history.csv", "topology.json"])
def test_a_damaged_file_is_named(name, ring):
    (ring / name).write_bytes((ring / name).read_bytes()[:70])
    with pytest.raises(InputError, match=name):
        report(ring)
