"""DataFrames as a problem's `data`, which only a Python caller can give."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import WrapValidator

from proxmesh.runfile.values import Text


def is_frame(value: Any) -> bool:
    """Whether it is a DataFrame of pandas or Polars, an Arrow table, or their like."""
    return hasattr(value, "columns") and hasattr(value, "shape")


class Frames(str):
    """Stands where a file's name would. Only the name is stored, or sent to another process."""

    #: By the names that `data` gives, once an agent's id has replaced its `{agent}`.
    by_name: dict[str, Any]

    @classmethod
    def of(cls, value: Any) -> Self:
        if is_frame(value):
            frames = cls("the DataFrame")
            frames.by_name = {str(frames): value}
        else:
            frames = cls("the DataFrame of agent '{agent}'")
            frames.by_name = {frames.format(agent=agent): own for agent, own in value.items()}
        return frames

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def _frames_or_text(value: Any, as_text: Callable[[Any], str]) -> str:
    if isinstance(value, Frames):
        return value
    if isinstance(value, Mapping) and any(map(is_frame, value.values())):
        if not all(map(is_frame, value.values())):
            raise ValueError("expected a DataFrame for every agent")
        return Frames.of(value)
    return Frames.of(value) if is_frame(value) else as_text(value)


Data = Annotated[Text, WrapValidator(_frames_or_text)]
