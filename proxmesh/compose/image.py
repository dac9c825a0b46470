"""What the image is built from: a checkout of proxmesh, or a copy of the installed package."""

import hashlib
import json
import re
import shutil
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from proxmesh import __version__
from proxmesh.runtime.import_path import PACKAGES

DOCKERFILE = Path(__file__).with_name("Dockerfile")

#: The folder that holds the packages.
_HOME = Path(__file__).parents[2]


@dataclass(frozen=True)
class Image:
    name: str
    #: The folder that it is built from, relative to the project.
    context: str

    @property
    def of_checkout(self) -> bool:
        return self.context == "."

    @property
    def base(self) -> str:
        found = re.search("^ARG BASE_IMAGE=(.+)$", DOCKERFILE.read_text(), re.MULTILINE)
        assert found is not None
        return found[1]


def is_checkout(folder: Path) -> bool:
    return _project(folder).get("name") == "proxmesh"


def image_of_checkout(checkout: Path) -> Image:
    shutil.copyfile(DOCKERFILE, checkout / DOCKERFILE.name)
    return Image("proxmesh:checkout", ".")


def image_of_package(folder: Path, context: str, require: Sequence[str]) -> Image:
    """Copy this very proxmesh, so that the image has it whether or not it was ever published."""
    for package in PACKAGES:
        shutil.copytree(
            _HOME / package,
            folder / package,
            ignore=shutil.ignore_patterns("__pycache__"),
            copy_function=shutil.copyfile,
        )
    shutil.copyfile(DOCKERFILE, folder / DOCKERFILE.name)
    (folder / "pyproject.toml").write_text(_pyproject([*_dependencies(), *require]), "utf-8")
    # Named for its content, so that Compose builds again exactly when something has changed.
    digest = hashlib.sha256()
    for file in sorted(path for path in folder.rglob("*") if path.is_file()):
        digest.update(bytes(file.relative_to(folder)) + b"\0" + file.read_bytes())
    return Image(f"proxmesh:{__version__}-{digest.hexdigest()[:12]}", f"./{context}")


def _dependencies() -> list[str]:
    if is_checkout(_HOME):  # The metadata of an editable install lags behind it.
        return list(_project(_HOME)["dependencies"])
    return [line for line in metadata.requires("proxmesh") or () if "extra ==" not in line]


def _project(folder: Path) -> dict[str, Any]:
    try:
        return dict(tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"])
    except (OSError, ValueError, KeyError):
        return {}


def _pyproject(dependencies: Sequence[str]) -> str:
    return f"""\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "proxmesh"
version = "{__version__}"
dependencies = {json.dumps(dependencies, indent=4, ensure_ascii=False)}
scripts = {{proxmesh = "proxmesh.cli:main"}}

[tool.hatch.build.targets.wheel]
packages = {json.dumps(PACKAGES)}
"""
