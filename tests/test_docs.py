"""The manual: its links lead somewhere, and its commands and Python blocks run."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import typer

from proxmesh.cli import app
from tests.support import PATIENCE, ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
#: Pages whose shell blocks need nothing but examples/. The others name the reader's own files
#: and machines, so their command lines are only parsed.
RUNNABLE = ("tutorial.md", "faults.md", "forms.md", "objectives.md", "report.md", "run-file.md")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def pages(selected):
    return pytest.mark.parametrize("page", list(selected), ids=lambda page: page.name)


def call(*command, cwd):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, f"{command[-1]}\n{done.stdout}{done.stderr}"


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


@pages(PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(path), re.M)
            slugs = [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in readme] == []


@pages(PAGES)
def test_named_source_files_exist(page):
    packages = "proxmesh|proxpda|protocol|coordinator|node_service|tests|benchmarks|examples"
    for name in re.findall(rf"`((?:{packages})/[\w/.]*)", prose(page)):
        assert (ROOT / name).exists(), name


@pages(page for page in PAGES if blocks(page, "sh"))
def test_command_lines_parse(page):
    commands = typer.main.get_command(app).commands
    text = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"(?:^|&& )(?:\w+=\S+ )*proxmesh ([a-z].*)", text, re.M):
        name, *words = shlex.split(re.split(r" [>|&]", line)[0], comments=True)
        commands[name].make_context(name, words)


@pages(page for page in PAGES if blocks(page, "python"))
def test_python_blocks_run(page, folder):
    (folder / "page.py").write_text("\n".join(blocks(page, "python")))
    call(sys.executable, "page.py", cwd=folder)


@pytest.mark.slow
@pages(page for page in PAGES if page.name in RUNNABLE)
def test_shell_blocks_run(page, folder):
    """Blocks in a row that begin with `# on MACHINE` run side by side, all on loopback."""
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        ports = {":7700": one.getsockname()[1], ":7701": two.getsockname()[1]}
    together = []
    with ThreadPoolExecutor(8) as machines:
        for block in blocks(page, "sh"):
            script = re.sub(r"\w+\.example\.org|0\.0\.0\.0", "127.0.0.1", block)
            script = re.sub(r":770[01]", lambda port: f":{ports[port[0]]}", script)
            if script.startswith("# on "):
                together.append(machines.submit(call, "bash", "-ec", script, cwd=folder))
                continue
            while together:
                together.pop().result()
            call("bash", "-ec", script, cwd=folder)
    assert not together, "the page should end by looking at the result"
