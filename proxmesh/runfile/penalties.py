"""The penalties R(x) of a linear model: a class for each, listed in `PENALTIES`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from protocol.model import FrozenModel
from proxmesh.runfile.values import NonNegative, Positive, any_of, kind_of, with_plain_kind
from proxpda import objectives


class Penalty(FrozenModel):
    """The penalty R(x) on a model's coefficients."""

    kind: Any
    weight: NonNegative = 0.01
    alpha: Positive = objectives.Penalty.alpha

    @property
    def is_zero(self) -> bool:
        return self.weight == 0

    @property
    def l1_weight(self) -> float:
        """The weight of ‖x‖₁ in R, which is not smooth, and so no part of `share`."""
        return 0.0

    def share(self, agents: int, free: int) -> objectives.Penalty:
        """R/agents, on all but the last `free` numbers of x."""
        return objectives.Penalty(self.kind, self.weight / agents, self.alpha, free=free)


class NoPenalty(Penalty):
    """R = 0."""

    kind: Literal["none"]

    @property
    def is_zero(self) -> bool:
        return True


class Nonconvex(Penalty):
    """R = weight · Σ αx²/(1 + αx²)."""

    kind: Literal["nonconvex"] = "nonconvex"


class Ridge(Penalty):
    """R = weight/2 · ‖x‖²."""

    kind: Literal["ridge"]


class Log(Penalty):
    """R = weight · Σ log(1 + αx²)."""

    kind: Literal["log"]


class L1(Penalty):
    """R = weight · ‖x‖₁, the lasso."""

    kind: Literal["l1"]

    @field_validator("alpha")
    @classmethod
    def _is_unused(cls, alpha: float) -> float:
        if alpha != objectives.Penalty.alpha:
            raise ValueError("this penalty has no alpha; scikit-learn's alpha is `weight` here")
        return alpha

    @property
    def l1_weight(self) -> float:
        return self.weight

    def share(self, agents: int, free: int) -> objectives.Penalty:
        return objectives.Penalty("ridge", (self.weight - self.l1_weight) / agents, free=free)


class ElasticNet(L1):
    """R = weight · (r‖x‖₁ + (1 − r)/2 · ‖x‖²), with r = l1_ratio."""

    kind: Literal["elastic-net"]  # type: ignore[assignment]
    l1_ratio: Annotated[NonNegative, Field(le=1)] = 0.5

    @property
    def l1_weight(self) -> float:
        return self.weight * self.l1_ratio


PENALTIES: tuple[type[Penalty], ...] = (NoPenalty, Nonconvex, Ridge, Log, L1, ElasticNet)


def penalty_keys(value: Any) -> Any:
    """`penalty: ridge` is `penalty: {kind: ridge}`."""
    return {"kind": value or "none"} if value is None or isinstance(value, str) else value


def _with_kind(value: Any) -> Any:
    keys = penalty_keys(value)
    return (
        with_plain_kind({"kind": kind_of(Nonconvex), **keys}) if isinstance(keys, Mapping) else keys
    )


if TYPE_CHECKING:
    AnyPenalty = Penalty
else:
    AnyPenalty = Annotated[
        any_of(PENALTIES),
        Field(discriminator="kind"),
        BeforeValidator(
            _with_kind,
            json_schema_input_type=any_of(PENALTIES) | Literal[tuple(map(kind_of, PENALTIES))],
        ),
    ]
