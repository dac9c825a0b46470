"""The `faults` section, with its ids read as text."""

from collections.abc import Mapping
from typing import Any

from proxmesh.runfile.values import as_list, as_text, with_plain_kind


def with_text_ids(value: Any) -> Any:
    def texts(item: Any) -> Any:
        return [texts(part) for part in item] if isinstance(item, list | tuple) else as_text(item)

    if not isinstance(value, Mapping):
        return value
    fault = dict(with_plain_kind(value))
    if "agents" in fault:
        fault["agents"] = as_list(fault["agents"])
    return fault | {key: texts(fault[key]) for key in ("target", "agents", "edges") if key in fault}
