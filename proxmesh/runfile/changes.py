"""The `changes` section, with its ids read as text."""

from collections.abc import Mapping
from typing import Any

from proxmesh.runfile.values import as_list, as_texts


def change_keys(value: Any) -> Any:
    """`links: a` is `links: [a]`, and `link: [a, b]` is `link: [[a, b]]`."""
    if not isinstance(value, Mapping):
        return value
    if isinstance(value.get("at_round"), bool):
        raise ValueError("`at_round` is a whole number")
    plain = ("at_round", "together")
    change = {key: item if key in plain else as_texts(item) for key, item in value.items()}
    for key in change.keys() & {"links", "lost"}:
        change[key] = as_list(change[key])
    for key in change.keys() & {"link", "unlink"}:
        ends = change[key]
        if isinstance(ends, list) and ends and all(isinstance(end, str) for end in ends):
            change[key] = [ends]
    return change
