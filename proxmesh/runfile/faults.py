"""The `faults` section, with its ids read as text, and its table in the reference."""

import json
from collections.abc import Mapping
from typing import Any

from protocol.faults import FAULTS
from proxmesh.runfile.values import as_list, as_texts, with_plain_kind


def with_text_ids(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    fault = dict(with_plain_kind(value))
    if "agents" in fault:
        fault["agents"] = as_list(fault["agents"])
    return fault | {
        key: as_texts(fault[key]) for key in ("target", "agents", "edges") if key in fault
    }


def reference_table() -> str:
    """A Markdown row for each kind: its keys, with their defaults, and its docstring."""
    rows = ["| `kind` | keys | does |", "|---|---|---|"]
    for kind, fault in FAULTS.items():
        keys = [
            f"`{key}`"
            if field.is_required() or field.default is None
            else f"`{key}` ({json.dumps(field.default)})"
            for key, field in fault.model_fields.items()
            if key != "kind"
        ]
        rows.append(f"| `{kind}` | {', '.join(keys)} | {str(fault.__doc__).splitlines()[0]} |")
    return "\n".join(rows)
