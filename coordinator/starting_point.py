"""Where the agents begin after a change, a loss or a warm start."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from pydantic import Field

from protocol.codec import Floats
from protocol.messages import Share, Text
from protocol.model import AgentId, FrozenModel
from protocol.summary import Names, Pooled
from proxpda.arrays import Array
from proxpda.errors import InputError
from proxpda.wording import counted


class StartingPoint(FrozenModel):
    """It outlives the graph and the pooled statistics under which it was found."""

    #: The x that the agents share. A table's has a row for each of `features`, in the file's own
    #: units, and a column for each of `classes`.
    x: Floats | None = None
    features: Names = ()
    classes: Names = ()
    #: Coupled blocks have an x each, and share the multipliers.
    blocks: dict[AgentId, Floats] = Field(default_factory=dict)
    multipliers: Floats | None = None
    #: The β that `auto` had come to.
    beta: float | None = None
    #: The id of the run whose result was the warm start.
    started_from: Text | None = None


class Units(Protocol):
    """Carries a table's model between the solver's coordinates and the file's own units."""

    def check(self, pooled: Pooled) -> None:
        """Raises `InputError` if the problem has no model for these tables."""

    def to_file(self, x: Array, pooled: Pooled) -> StartingPoint: ...

    def to_solver(self, point: StartingPoint, pooled: Pooled) -> Array:
        """Raises `InputError` if the point has nothing to do with these tables."""


def point_of(
    solutions: Mapping[str, Mapping[str, Array]], pooled: Pooled | None, units: Units | None
) -> StartingPoint:
    """The point that these agents' solutions stand for."""
    if all("multipliers" in own for own in solutions.values()):
        return StartingPoint(
            blocks={agent: own["x"] for agent, own in solutions.items()},
            multipliers=np.mean([own["multipliers"] for own in solutions.values()], axis=0),
        )
    x = np.mean([own["x"] for own in solutions.values()], axis=0)
    return units.to_file(x, pooled) if pooled and units else StartingPoint(x=x)


def starts_of(
    point: StartingPoint, shares: Mapping[str, Share], pooled: Pooled | None, units: Units | None
) -> dict[str, dict[str, Array]]:
    """Each agent's `Start.point`. Raises `InputError` if the point is of another problem."""
    first = next(iter(shares.values()))
    if first.form == "coupled":
        shared = {} if point.multipliers is None else {"multipliers": point.multipliers}
        if not point.blocks.keys() & shares.keys():
            raise InputError("cannot start from that result: it has no block of these agents")
        if point.multipliers is not None:
            _require_size("constraint", point.multipliers, first.shared_dim)
        # A block that has changed its size is as good as new.
        own = {a: x for a, x in point.blocks.items() if a in shares and x.size == shares[a].dim}
        return {agent: shared | ({"x": own[agent]} if agent in own else {}) for agent in shares}
    if point.x is None:
        raise InputError("cannot start from that result: its agents share no x")
    x = (units.to_solver(point, pooled) if pooled and units else point.x).ravel()
    _require_size("variable", x, first.dim)
    return {agent: {"x": x} for agent in shares}


def _require_size(noun: str, array: Array, size: int) -> None:
    if array.size != size:
        raise InputError(
            f"cannot start from a point with {counted(array.size, noun)}, as this problem has "
            f"{size:,}; give a result of the same problem"
        )
