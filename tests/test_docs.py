"""The manual: its links lead somewhere, and its commands and Python blocks run."""

import ast
import os
import re
import shlex
import shutil
import socket
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

import pytest
import typer

from protocol.messages import FromAgent, ToAgent
from proxmesh.cli import app
from proxmesh.runfile.schema import RunFile
from tests.stored.keys import listed_keys
from tests.support import ROOT, call, in_background, wait_for, write_run

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
#: Pages whose shell blocks end by themselves. Those for Docker and Ray are run in
#: tests/system/deploy.
RUNNABLE = (
    "first-run",
    "deployment",
    "faults",
    "forms",
    "objectives",
    "predict",
    "report",
    "run-file",
    "warm-start",
)
WITH_PROXMESH = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def blocks(page, language):
    found = re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.M | re.S)
    return list(map(textwrap.dedent, found))


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.M | re.S)


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page))


def source_files(page):
    packages = (
        "proxmesh|proxpda|proxhost|protocol|coordinator|node_service|tests|benchmarks|examples"
    )
    return re.findall(rf"`((?:{packages})/[\w/.]*)", prose(page))


def linked_names(page):
    """Links such as [`Class.method`](file.py)."""
    return re.findall(r"\[`([\w.]+)`\]\(([\w./]+\.py)\)", prose(page))


def definitions(node, prefix=""):
    """The classes, functions and assigned names of a module, and `Class.member` for theirs."""
    for child in node.body:
        if isinstance(child, ast.ClassDef):
            yield from definitions(child, f"{child.name}.")
        if isinstance(child, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            yield prefix + child.name
        elif isinstance(child, ast.AnnAssign):
            yield prefix + ast.unparse(child.target)
        elif isinstance(child, ast.Assign):
            yield from (prefix + ast.unparse(target) for target in child.targets)


def command_lines(page, program):
    """The words after `program`, wherever a shell block calls it."""
    text = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(rf"(?:^|&& ) *(?:\w+=\S+ )*(?:\S*bin/)?{program} ([a-z].*)", text, re.M)
    return [shlex.split(re.split(r" [>|&]", line)[0], comments=True) for line in lines]


def pages(selected):
    selected = list(selected)
    assert selected, "no page has anything for this test to check"
    return pytest.mark.parametrize("page", selected, ids=lambda page: page.name)


def shell(script, cwd):
    call("bash", "-ec", script, env=WITH_PROXMESH, cwd=cwd)


@pytest.fixture
def folder(tmp_path):
    """examples/, and the files that pages take to be the reader's own."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    rows = (f"{row % 5},{row % 3 % 2}" for row in range(30))
    (tmp_path / "north.csv").write_text("\n".join(["a,y", *rows]))
    (tmp_path / "north.txt").write_text("north\n")
    write_run(tmp_path, topology="north.txt", problem={"kind": "logistic"})
    return tmp_path


@pytest.fixture
def on_loopback():
    """Puts loopback and free ports in the place of a page's hosts and ports."""
    with ExitStack() as stack:
        ports = {
            name: stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for name in (":7700", ":7701", ":7780")
        }

    def rewrite(block):
        script = re.sub(r"\w+\.example\.org|0\.0\.0\.0", "127.0.0.1", block)
        return re.sub("|".join(ports), lambda port: f":{ports[port[0]]}", script)

    return rewrite


@pages(filter(links, PAGES))
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in links(page):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(path), re.M)
            slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[2:] if f"({page.relative_to(ROOT)})" not in readme] == []


def run_file_keys():
    schema = RunFile.model_json_schema()
    models = [schema, *schema["$defs"].values()]
    return [key for model in models for key in model.get("properties", ()) if key != "$schema"]


def result_keys():
    return [key.split(".")[1] for key in listed_keys() if key.startswith(("result.", "solution."))]


def message_types():
    return [message.model_fields["type"].default for message in get_args(FromAgent | ToAgent)]


@pytest.mark.parametrize(
    ("names", "reference"),
    [
        (run_file_keys, ["run-file.md", "topologies.md"]),
        (result_keys, ["results.md"]),
        (message_types, ["protocol.md"]),
    ],
)
def test_the_reference_names_everything(names, reference):
    text = "\n".join(prose(ROOT / "docs/reference" / page) for page in reference)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", text))))
    assert names()
    assert not sorted(set(names()) - named)


@pages(filter(source_files, PAGES))
def test_named_source_files_exist(page):
    for name in source_files(page):
        assert (ROOT / name).exists(), name


@pages(filter(linked_names, PAGES))
def test_linked_names_are_defined_in_their_files(page):
    for name, file in linked_names(page):
        assert name in definitions(ast.parse((page.parent / file).read_text())), name


@pages(page for page in PAGES if command_lines(page, "proxmesh"))
def test_command_lines_parse(page):
    commands = typer.main.get_command(app).commands
    for name, *words in command_lines(page, "proxmesh"):
        commands[name].make_context(name, words)


@pages(page for page in PAGES if command_lines(page, "make"))
def test_make_targets_exist(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    for target, *_ in command_lines(page, "make"):
        assert target in targets


@pages(page for page in PAGES if blocks(page, "python"))
def test_python_blocks_run(page, folder):
    (folder / "page.py").write_text("\n".join(blocks(page, "python")))
    call(sys.executable, "page.py", cwd=folder)


@pytest.mark.slow
@pages(page for page in PAGES if page.stem in RUNNABLE)
def test_shell_blocks_run(page, folder, on_loopback):
    """Blocks in a row that begin with `# on MACHINE` run side by side."""
    assert blocks(page, "sh")
    together = []
    with ThreadPoolExecutor(8) as machines:
        for script in map(on_loopback, blocks(page, "sh")):
            if script.startswith("# on "):
                together.append(machines.submit(shell, script, folder))
                continue
            while together:
                together.pop().result()
            shell(script, folder)
    for machine in together:
        machine.result()


@pytest.mark.slow
def test_shell_blocks_that_stay_up(folder, on_loopback):
    staying, behind_proxy = blocks(ROOT / "docs/how-to/dashboard.md", "sh")
    (status,) = blocks(ROOT / "docs/how-to/operating.md", "sh")
    with in_background("bash", "-ec", staying, env=WITH_PROXMESH, cwd=folder) as run:
        wait_for(lambda: "the dashboard stays up" in run.output, "the run to end")
    coordinating = on_loopback(f"{behind_proxy.strip()} --listen 127.0.0.1:7700")
    with in_background("bash", "-ec", coordinating, env=WITH_PROXMESH, cwd=folder) as coordinator:
        wait_for(lambda: "https://lab.example/mesh/?key=" in coordinator.output, "the link")
        shell(on_loopback(status), folder)
