"""From a file, `--set` overrides or a mapping to a validated run."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ValidationError

from proxmesh.files.limits import RUN_FILE_BYTES_MAX
from proxmesh.files.reading import decode, read_bytes
from proxmesh.runfile.problem import penalty_keys
from proxmesh.runfile.schema import Options, RunFile, algorithm_keys, graph_keys
from proxpda.errors import InputError
from proxpda.wording import quoted

if TYPE_CHECKING:
    from proxmesh.runfile.document import Place

Parsed = TypeVar("Parsed", bound=Options)

#: Sections that may be written as one word, and must be spelt out before a key is set in them.
_SHORTHANDS = {"topology": graph_keys, "algorithm": algorithm_keys, "penalty": penalty_keys}


def load(path: Path | str, overrides: Sequence[str] = ()) -> RunFile:
    """Read a run file. Each override is `a.b=VALUE`, with the value in YAML."""
    from proxmesh.runfile.document import read_yaml  # Agents never need the YAML parser.

    path = Path(path)
    text = decode(read_bytes(path, RUN_FILE_BYTES_MAX), str(path))
    document, lines = read_yaml(text, str(path))
    if not isinstance(document, dict):
        raise InputError(
            f"{path} is not a run file: it needs the keys `topology` and `problem`; "
            "`proxmesh init` writes one to start from"
        )
    document.pop("$schema", None)  # Editors find the schema of a JSON file by this key.
    overridden: dict[Place, str] = {}
    for override in overrides:
        origin = f"--set {quoted(override)}"
        key, equals, value = override.partition("=")
        parts = key.strip().split(".")
        if not equals or not all(parts):
            raise InputError(f"{origin}: write KEY=VALUE, such as stop.max_rounds=500")
        place = tuple(int(part) if part.isdecimal() else part for part in parts)
        _assign(document, place, read_yaml(value, origin, place)[0], origin)
        overridden[place] = origin

    def locate(place: "Place") -> str:
        for target, origin in reversed(overridden.items()):
            if place[: len(target)] == target or (
                target[: len(place)] == place and place not in lines
            ):
                return f"{origin}: "
        while place and place not in lines:
            place = place[:-1]
        return f"{path}, line {lines[place]}: " if place else f"{path}: "

    return _run_file(document, path.parent, locate)


def parse(mapping: Mapping[str, Any], base: Path) -> RunFile:
    """A run from plain values. Its paths are relative to `base`."""
    return _run_file(mapping, base, lambda place: "")


def parse_options(mapping: Mapping[str, Any]) -> Options:
    return _validated(Options, mapping, lambda place: "")


def _run_file(mapping: Mapping[str, Any], base: Path, locate: Callable[["Place"], str]) -> RunFile:
    if "base" in mapping:
        raise InputError(f"{locate(('base',))}unknown key 'base'; paths start at the run file")
    return _validated(RunFile, {**mapping, "base": Path(base).absolute()}, locate)


def _validated(
    model: type[Parsed], mapping: Mapping[str, Any], locate: Callable[["Place"], str]
) -> Parsed:
    try:
        return model.model_validate(mapping)
    except ValidationError as error:
        from proxmesh.runfile.explain import explain

        raise explain(error, model, locate) from None


def _assign(holder: Any, place: "Place", value: Any, origin: str) -> None:
    for depth, part in enumerate(place):
        if isinstance(holder, dict):
            part = str(part)
            if depth < len(place) - 1 and holder.get(part) is None:
                holder[part] = {}
        elif not (isinstance(part, int) and part < len(holder)):
            raise InputError(f"{origin}: the list has {len(holder)} entries, counted from 0")
        if depth == len(place) - 1:
            holder[part] = value
            return
        if part in _SHORTHANDS:
            holder[part] = _SHORTHANDS[str(part)](holder[part])
        if not isinstance(holder[part], dict | list):
            holder[part] = {}
        holder = holder[part]
