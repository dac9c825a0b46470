"""YAML text as plain values, with the line of each.

Values are built from the parser's events, so that limits apply before anything is expanded, no
tag constructs an object, and a name such as `010` keeps its text.
"""

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from proxmesh.files.limits import ALIASED_VALUES_MAX, NESTING_MAX
from proxpda.errors import InputError
from proxpda.wording import quoted

#: The keys and list positions that lead to a value.
Place = tuple[str | int, ...]

_NAME_KEYS = {"edges", "agents", "target", "data", "file", "sheet", "encoding"}
_NAME_KEYS |= {"positive", "negative", "missing_values"}
_COLUMN_KEYS = {"label", "drop", "one_hot"}
_NULLS = {"", "~", "null", "Null", "NULL"}
# Text copied from a web page has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile(r"^[ \xa0-]+|[:,][ \xa0]+", re.MULTILINE)
_BARE_AGENT_MARK = re.compile(r"(^|\s)[^\s\"']*\{agent\}")
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


def read_yaml(text: str, origin: str, root: Place = ()) -> tuple[Any, dict[Place, int]]:
    """The one document in `text`, which stands at `root` in a run file, and its lines."""
    text = _PASTED_SPACES.sub(lambda spaces: spaces[0].replace("\xa0", " "), text)
    builder = _Builder(YAML(typ="safe", pure=True).parse(text), origin)
    try:
        return builder.document(root), builder.lines
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = error.problem or error.context
        if "\\t" in str(cause):
            cause = "a tab; indent with spaces"
        elif "escape" in f"{error.context} {cause}":
            cause = f"{cause}; put text with backslashes in single quotes"
        elif _BARE_AGENT_MARK.search("".join(text.split("\n")[mark.line : mark.line + 1])):
            cause = f'{cause}; put a path with {{agent}} in quotes, as in "shards/{{agent}}.csv"'
        elif error.context and error.context_mark:
            cause = f"{cause} ({error.context} from line {error.context_mark.line + 1})"
        raise InputError(f"{origin}, line {mark.line + 1}: not valid YAML: {cause}") from None
    except (YAMLError, AssertionError) as error:  # ruamel asserts on an unknown %YAML version.
        raise InputError(f"{origin}: not valid YAML: {' '.join(str(error).split())}") from None


class _Builder:
    def __init__(self, stream: Iterator[Any], origin: str) -> None:
        self.stream = stream
        self.origin = origin
        self.lines: dict[Place, int] = {}
        #: The events of each anchored value. An alias replays them, and so pays for its size.
        self.anchors: dict[str, list[Any]] = {}
        self.seen: list[Any] = []
        self.aliased = 0

    def document(self, root: Place) -> Any:
        documents = []
        for event in self.stream:
            if isinstance(event, events.DocumentStartEvent):
                value = self.value(self.take(self.stream), self.stream, root)
                documents += [] if value is None else [value]
                if len(documents) > 1:
                    raise self.error(event, "a second document starts here; keep one run a file")
        return documents[0] if documents else None

    def take(self, stream: Iterator[Any]) -> Any:
        event = next(stream)
        if stream is self.stream:
            self.seen.append(event)
            if isinstance(event, events.ScalarEvent) and not event.value.isascii():
                event.value = self.whole_characters(event)
        return event

    def whole_characters(self, event: Any) -> str:
        """JSON escapes a character past U+FFFF as two halves, which the parser leaves apart."""
        try:
            return str(event.value.encode("utf-16", "surrogatepass").decode("utf-16"))
        except UnicodeError:
            cause = f"{quoted(event.value)} holds half of a character; write it out in UTF-8"
            raise self.error(event, cause) from None

    def value(self, event: Any, stream: Iterator[Any], place: Place) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"*{event.anchor} refers to no finished &{event.anchor}")
            replay = iter(self.anchors[event.anchor])
            return self.value(next(replay), replay, place)
        self.aliased += stream is not self.stream
        if self.aliased > ALIASED_VALUES_MAX:
            raise self.error(event, f"aliases expand to over {ALIASED_VALUES_MAX:,} values")
        if len(place) > NESTING_MAX:
            raise self.error(event, f"nested more than {NESTING_MAX} levels deep")
        if event.tag is not None and not str(event.tag).endswith(
            (":str", ":int", ":float", ":bool", ":null", ":seq", ":map")
        ):
            raise self.error(event, f"the tag {quoted(event.tag)} is not supported; remove it")
        self.lines.setdefault(place, event.start_mark.line + 1)
        first = len(self.seen) - 1
        value: Any
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event, place)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := self.take(stream), events.SequenceEndEvent):
                value.append(self.value(item, stream, (*place, len(value))))
        else:
            value = self.mapping(stream, place)
        if event.anchor is not None and stream is self.stream:
            self.anchors[event.anchor] = self.seen[first:]
        return value

    def mapping(self, stream: Iterator[Any], place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while not isinstance(key := self.take(stream), events.MappingEndEvent):
            if not isinstance(key, events.ScalarEvent):
                raise self.error(key, "a key must be a word; put text with { or [ in quotes")
            name = key.value.strip()
            if name in own:
                raise self.error(
                    key, f"the key {quoted(name)} is already on line {lines[name]}; keep one"
                )
            lines[name] = self.lines[(*place, name)] = key.start_mark.line + 1
            own[name] = self.value(self.take(stream), stream, (*place, name))
        merged = own.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self.error(key, "<< must refer to a mapping")
            own = defaults | own
        return own

    def error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.origin}, line {event.start_mark.line + 1}: {cause}")


def _scalar(event: Any, place: Place) -> Any:
    """YAML 1.2's reading of a bare value, except where a name is expected."""
    text: str = event.value
    if event.style or str(event.tag).endswith(":str"):
        return text
    key = next((part for part in reversed(place) if isinstance(part, str)), "")
    if text in _NULLS and not (key in _NAME_KEYS and (key == "target" or place[-1] != key)):
        return None
    if key in _NAME_KEYS:
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if key in _COLUMN_KEYS:
        return text
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    return float(text) if _FLOAT.fullmatch(text) else text
