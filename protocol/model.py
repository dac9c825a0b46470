"""The base of everything that crosses a link or is stored."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

AGENT_ID_CHARS_MAX = 200

AgentId = Annotated[str, Field(min_length=1, max_length=AGENT_ID_CHARS_MAX)]


class FrozenModel(BaseModel):
    """Frozen, with no unknown fields and no NaN or infinity outside arrays."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
