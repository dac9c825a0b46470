"""The base of everything that crosses a link or is stored."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

AGENT_ID_CHARS_MAX = 200

AgentId = Annotated[str, Field(min_length=1, max_length=AGENT_ID_CHARS_MAX)]


#: Field → its key in messages and stored files, where the two differ.
_KEYS = {"incarnation": "life", "step_options": "knobs", "controller": "pilot"}


class FrozenModel(BaseModel):
    """Frozen, with no unknown fields and no NaN or infinity outside arrays."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        alias_generator=lambda field: _KEYS.get(field, field),
        validate_by_name=True,
        serialize_by_alias=True,
    )
