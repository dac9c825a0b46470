"""What MkDocs adds to the Markdown files, which are written to be read in the repository too.

README.md becomes the front page, and its table of pages the navigation. A source file that a page
links to gets a page of its own. A line `<!-- generated: NAME -->` becomes the text of that entry
in `GENERATED`.
"""

import inspect
import os
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe
import typer
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from proxmesh.cli import app

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
#: Pages outside docs/, and their place in the site.
OUTSIDE = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}
PUBLIC_MODULES = ("proxmesh", "proxpda", "proxpda.objectives")
#: The path of a relative link, without its anchor.
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+(?=(?:#[^)\s]*)?\))")


def on_config(config: MkDocsConfig) -> None:
    manual = (ROOT / "README.md").read_text().partition("## Manual")[2]
    sections = [
        {title: [{name.replace("`", ""): path} for name, path in pages]}
        for title, row in re.findall(r"^\| (.+?) \|(.*)", manual, re.M)
        if (pages := re.findall(r"\[([^\]]+)\]\(docs/(\S+?\.md)\)", row))
    ]
    config.nav = [{"Overview": "index.md"}, *sections, {"Contributing": "contributing.md"}]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for path, uri in OUTSIDE.items():
        files.append(File.generated(config, uri, content=path.read_text()))
    linked = {
        (page.parent / link).resolve()
        for page in (*OUTSIDE, *DOCS.rglob("*.md"))
        for link in LINK.findall(page.read_text())
    }
    for path in sorted(linked):
        if path.is_file() and (uri := _uri(path)).startswith("source/"):
            files.append(File.generated(config, uri, content=_listing(path)))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    own = page.file.src_uri
    if own.startswith("source/"):
        return markdown
    folder = ROOT if own in OUTSIDE.values() else (DOCS / own).parent

    def in_site(link: re.Match[str]) -> str:
        target = (folder / link[0]).resolve()
        # MkDocs reports a link that leads nowhere.
        return os.path.relpath(_uri(target), Path(own).parent) if target.is_file() else link[0]

    return re.sub(
        r"^<!-- generated: (\w+) -->$",
        lambda marker: "\n".join(GENERATED[marker[1]]()),
        LINK.sub(in_site, markdown),
        flags=re.M,
    )


def _uri(path: Path) -> str:
    if path.is_relative_to(DOCS) and path.suffix != ".py":
        return path.relative_to(DOCS).as_posix()
    return OUTSIDE.get(path) or f"source/{path.relative_to(ROOT).as_posix()}.md"


def _listing(path: Path) -> str:
    head = f"---\nsearch: {{exclude: true}}\n---\n# `{path.relative_to(ROOT)}`"
    return f"{head}\n\n`````{path.suffix[1:]}\n{path.read_text()}\n`````\n"


def commands() -> Iterator[str]:
    root: Any = typer.main.get_command(app)
    for name, command in root.commands.items():
        text, _, example = inspect.cleandoc(command.help).partition("Example:")
        yield from (f"## proxmesh {name}", "", text, "")
        if example:
            yield from ("```sh", example.strip(), "```", "")
        rows = [_parameter_row(each) for each in command.params if not each.hidden]
        if rows:
            yield from ("| argument or option | meaning | default |", "|---|---|---|", *rows, "")


def _parameter_row(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        usage = parameter.metavar or parameter.name.upper()
    else:
        value = "" if parameter.is_flag else parameter.metavar or parameter.type.name.upper()
        usage = f"{', '.join([*parameter.opts, *parameter.secondary_opts])} {value}".strip()
    meaning = " ".join((parameter.help or "").split()).replace("|", r"\|")
    if parameter.envvar:
        meaning += f" Also read from `{parameter.envvar}`."
    unset = parameter.default is None or parameter.default is False
    default = "required" if parameter.required else "" if unset else f"`{parameter.default}`"
    return f"| `{usage}` | {meaning} | {default} |"


def public_names() -> Iterator[str]:
    """A directive of mkdocstrings for each name, under the path that users import it by."""
    for module in map(import_module, PUBLIC_MODULES):
        yield from (f"## {module.__name__}", "")
        for name in module.__all__:
            path = f"{module.__name__}.{name}"
            yield from (f"::: {path}", "    options:", f"      heading: {path}", "")


class DefaultsAsValues(griffe.Extension):
    """Shows a default that is a named constant as its value."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            default = parameter.default
            if isinstance(default, griffe.ExprName) and default.name.startswith("DEFAULT_"):
                parameter.default = repr(getattr(import_module(func.module.path), default.name))


GENERATED = {"commands": commands, "public_names": public_names}
