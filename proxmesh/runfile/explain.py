"""Turns pydantic's findings into messages that name the line, the key and a cure."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from proxmesh.runfile.document import Place
from proxpda.errors import InputError
from proxpda.wording import quoted, suggestion

FINDINGS_MAX = 5

_EXPECTED = {
    "model_type": "keys with values, such as {key: value}",
    "model_attributes_type": "keys with values, such as {kind: …}",
    "tuple_type": "a list, such as [a, b]",
    "string_type": "text",
    "float_parsing": "a number, such as 0.5 or 1e-3",
    "float_type": "a number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def explain(
    error: ValidationError, root: type[BaseModel], locate: Callable[[Place], str]
) -> InputError:
    """`locate` says where a place was written, as a prefix of the message."""
    findings = error.errors()
    # A newer format explains all the rest, and a misspelt key explains a missing one.
    findings = [found for found in findings if found["loc"] == ("format",)] or findings
    misspelt = {found["loc"][:-1] for found in findings if found["type"] == "extra_forbidden"}
    messages: dict[Place, str] = {}
    for found in findings:
        place, owners = _follow(root, found["loc"])
        follows_from_another = any(known[: len(place)] == place for known in messages)
        if follows_from_another or (found["type"] == "missing" and found["loc"][:-1] in misspelt):
            continue
        place, cause = _cause(found, place, owners, root)
        shown = place[:-1] if found["type"] == "extra_forbidden" else place
        messages[place] = f"{locate(place)}{_dotted(shown)}{': ' if shown else ''}{cause}"
        if len(messages) == FINDINGS_MAX:
            break
    return InputError("\n".join(messages.values()))


def _cause(
    found: ErrorDetails, place: Place, owners: list[type[BaseModel]], root: type[BaseModel]
) -> tuple[Place, str]:
    value, context = found["input"], found.get("ctx", {})
    match found["type"]:
        case "extra_forbidden":
            return place, _unknown_key(str(place[-1]), owners, root)
        case "missing" | "too_long" if "edges" in place:
            return place[: place.index("edges") + 2], "an edge is two agents, such as [a, b]"
        case "missing" | "too_long" if {"link", "unlink"} & set(place[-3:]):
            return place[:3], "a link is two agents, such as [a, b]"
        case "missing":
            return place, "this key is required"
        case "union_tag_not_found":
            return place, f"the key `kind` is required; {_kind_hint(value, owners, place)}"
        case "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "").split(", ")
            tag = context["tag"]
            return (*place, "kind"), f"unknown kind {quoted(tag)}; {suggestion(tag, kinds)}"
        case "literal_error":
            choices = context["expected"].split("'")[1::2]
            also = ", or give a number" if place[-1] == "beta" else ""
            hint = suggestion(value, choices)
            return place, f"unknown value {quoted(value)}; {hint}{also * ('?' not in hint)}"
        case "value_error":
            return place, str(context["error"])
    if found["type"] in _EXPECTED:
        expected = f"expected {_EXPECTED[found['type']]}"
    else:
        expected = found["msg"].replace("Input should", "must")
    return place, f"{expected}, not {'nothing' if value is None else quoted(value)}"


def _kind_hint(value: Any, owners: list[type[BaseModel]], place: Place) -> str:
    key = next(part for part in reversed(place) if isinstance(part, str))
    models = [model for owner in owners for model in _field_models(owner, key)]
    kinds = [kind for model in models for kind in _kinds(model)]
    given = list(value) if isinstance(value, Mapping) else []
    near = [name for name in given if suggestion(name, ["kind"]).endswith("?")]
    return f"is {quoted(near[0])} a misspelling of it?" if near else suggestion("", kinds)


def _unknown_key(key: str, owners: list[type[BaseModel]], root: type[BaseModel]) -> str:
    keys = [name for owner in owners for name in _keys(owner)]
    hint = suggestion(key, keys, most=len(keys))
    if ":" in key or "=" in key:
        hint = "write `key: value`, with a space after the colon"
    elif root not in owners and key in _keys(root):
        hint = "it belongs at the top level, with no indent"
    else:
        for section in _keys(root):
            models = list(_field_models(root, section))
            if holders := [model for model in models if key in model.model_fields]:
                if any(owner in models for owner in owners):
                    kinds = " or ".join(kind for model in holders for kind in _kinds(model))
                    hint = f"it belongs to kind {kinds}"
                elif not hint.endswith("?") or root in owners:
                    hint = f"it belongs under `{section}`"
                break
    return f"unknown key {quoted(key)}; {hint}"


def _follow(root: type[BaseModel], location: Place) -> tuple[Place, list[type[BaseModel]]]:
    """The place without pydantic's names for union members, and the models that hold its key."""
    place: list[str | int] = []
    owners = models = [root]
    for position, part in enumerate(location):
        last = position == len(location) - 1
        if isinstance(part, int):
            place.append(part)
        elif place[-1:] == ["beta"] and location[position - 1] == "beta":
            continue
        elif len(models) > 1 and (tagged := [model for model in models if part in _kinds(model)]):
            models = tagged
        elif last or any(part in model.model_fields for model in models):
            place.append(part)
            owners = models
            models = [model for owner in owners for model in _field_models(owner, part)]
    return tuple(place), owners


def _field_models(owner: type[BaseModel], key: str) -> Iterator[type[BaseModel]]:
    def within(annotation: Any) -> Iterator[type[BaseModel]]:
        if arguments := get_args(annotation):
            for argument in arguments:
                yield from within(argument)
        elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
            yield annotation

    if key in owner.model_fields:
        yield from within(owner.model_fields[key].annotation)


def _keys(model: type[BaseModel]) -> list[str]:
    return [name for name, field in model.model_fields.items() if not field.exclude]


def _kinds(model: type[BaseModel]) -> tuple[str, ...]:
    return get_args(model.model_fields["kind"].annotation) if "kind" in model.model_fields else ()


def _dotted(place: Place) -> str:
    return ".".join(map(str, place))
