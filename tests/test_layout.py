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


def test_each_test_file_is_named_after_a_module_or_a_package():
    files = [file.relative_to(ROOT / "tests") for file in ROOT.glob("tests/*/**/test_*.py")]
    sources = [
        ROOT / file.with_name(file.name.removeprefix("test_"))
        for file in files
        if file.parts[0] not in ("stored", "system")
    ]
    assert sources
    assert [one for one in sources if not (one.exists() or one.with_suffix("").is_dir())] == []
