"""A run's settings, written so that they can be saved as a run file."""

import json
import re
from collections.abc import Mapping
from typing import Any

_LINE_CHARS_MAX = 72
_VALUE_CHARS_MAX = 20_000
_FIRST = ("topology", "problem", "kind")
#: Words that YAML reads as themselves without quotes.
_PLAIN = re.compile(r"(?!(true|false|null)$)[a-z][\w.-]*", re.ASCII | re.IGNORECASE)


def run_file_text(settings: Mapping[str, Any]) -> str:
    lines = []
    for key, value in ordered(settings):
        line = f"{key}: {flow(value)}"
        if len(line) > _LINE_CHARS_MAX and isinstance(value, dict):
            lines += [f"{key}:", *(f"  {name}: {_bounded(item)}" for name, item in ordered(value))]
        elif len(line) > _LINE_CHARS_MAX and isinstance(value, list):
            lines += [f"{key}:", *(f"  - {_bounded(item)}" for item in value)]
        else:
            lines.append(line)
    return "\n".join(lines)


def flow(value: object) -> str:
    """YAML on one line. ruamel.yaml would take seconds over a long list of edges."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in ordered(value)) + "}"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)


def _bounded(value: object) -> str:
    text = flow(value)
    return text if len(text) <= _VALUE_CHARS_MAX else "…  # too long; see result.json"


def ordered(section: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """What a run file names first comes first."""
    return sorted(section.items(), key=lambda entry: entry[0] not in _FIRST)
