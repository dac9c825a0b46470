"""What import-linter doesn't check of the tree."""

import tomllib

import grimp
import networkx as nx

from tests.support import ROOT

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = SETTINGS["tool"]["importlinter"]["root_packages"]


def test_no_modules_import_each_other():
    """import-linter compares siblings, so it misses a circle through a package's `__init__`."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = nx.DiGraph(
        {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    )
    assert imports.number_of_edges() > len(imports)
    assert [part for part in nx.strongly_connected_components(imports) if len(part) > 1] == []


def test_folders_of_tests_mirror_the_source():
    folders = {
        file.parent.relative_to(ROOT / "tests") for file in ROOT.glob("tests/*/**/test_*.py")
    }
    mirrored = [folder for folder in folders if folder.parts[0] not in ("stored", "system")]
    assert mirrored
    assert [folder for folder in mirrored if not (ROOT / folder / "__init__.py").exists()] == []
