"""How an agent spent the time of one lease. It is shown to people, and decides nothing."""

from typing import Annotated, NamedTuple

from pydantic import Field

from protocol.model import AgentId, FrozenModel

_SECONDS_MAX = 1e9
Duration = Annotated[float, Field(ge=0, le=_SECONDS_MAX)]


class LinkTiming(NamedTuple):
    """Seconds, summed over the lease's rounds, for the frames of one neighbour."""

    #: From sending our iterate until the neighbour's came, where that was later.
    waiting: Duration
    #: The same, but negative where it came earlier. The lags of an edge's two ends add up to its
    #: round trips, whatever their clocks show.
    lag: Annotated[float, Field(ge=-_SECONDS_MAX, le=_SECONDS_MAX)]
    #: What the link needed to carry their bytes, without its latency.
    transfer: Duration


class Timing(FrozenModel):
    seconds: Duration
    computing: Duration
    links: dict[AgentId, LinkTiming]
