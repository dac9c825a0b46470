"""How the journal stores classes that also serve elsewhere, such as the parts of messages.

Each has a model here that fixes its keys, types and defaults. If a live class renames a field,
its model follows and keeps the key: `new_name: int = Field(alias="old_name")`.
"""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, PlainSerializer, PlainValidator, ValidationInfo
from pydantic_core import CoreSchema

from coordinator.change_log import ChangeRecord
from coordinator.starting_point import StartingPoint
from protocol.changes import Change
from protocol.codec import Floats
from protocol.messages import Share
from protocol.model import FrozenModel
from protocol.summary import Pooled
from proxpda.control.plan import Plan


class _Stored(FrozenModel):
    model_config = ConfigDict(serialize_by_alias=True)


class StoredAs:
    """Marks a field that holds a live object in memory, and is a `model` in the file."""

    def __init__(self, model: type[_Stored]) -> None:
        self.model = model

    def __get_pydantic_core_schema__(self, live: type, handler: Any) -> CoreSchema:
        def load(value: object, info: ValidationInfo) -> object:
            if isinstance(value, live):
                return value
            return live(**vars(self.model.model_validate(value, context=info.context)))

        def dump(value: object) -> _Stored:
            # A live field that the model lacks is refused, and so never lost in silence.
            return self.model.model_validate(vars(value), by_alias=False, by_name=True)

        converted = Annotated[Any, PlainValidator(load), PlainSerializer(dump, self.model)]
        schema: CoreSchema = handler.generate_schema(converted)
        return schema


class _Plan(_Stored):
    first: int
    betas: tuple[float, ...]
    base: int
    #: In the keys of `proxpda.stored`, as are a share's facts.
    step_options: dict[str, bool | int | float | str]


class _Share(_Stored):
    form: Literal["consensus", "coupled", "factorization"]
    dim: int
    shared_dim: int
    payload_max: int
    lipschitz: float | None
    facts: dict[str, bool | int | float]


class _Pooled(_Stored):
    rows: int
    features: tuple[str, ...]
    label: str | None = None
    classes: dict[str, int] = Field(default_factory=dict)
    positive: tuple[str, ...] = ()
    categories: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    means: tuple[float, ...] = ()
    deviations: tuple[float, ...] = ()
    dropped_columns: tuple[str, ...] = ()
    dropped_rows: int = 0
    taken_as_missing: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    reference: dict[str, str] = Field(default_factory=dict)
    held_out_rows: int = 0
    weights: str | None = None
    offset: str | None = None
    weight: float | None = None
    class_weights: dict[str, float] = Field(default_factory=dict)
    log_rate: float = 0.0


class _Change(_Stored):
    at_round: int
    join: str | None = None
    links: tuple[str, ...] = ()
    leave: str | None = None
    link: tuple[tuple[str, str], ...] = ()
    unlink: tuple[tuple[str, str], ...] = ()
    lost: tuple[str, ...] = ()
    together: bool = False


class _ChangeRecord(_Stored):
    change: Annotated[Change, StoredAs(_Change)]
    state: Literal["requested", "scheduled", "applied", "refused"]
    number: int = 0
    absent: tuple[str, ...] = ()
    reason: str = ""


class _StartingPoint(_Stored):
    x: Floats | None = None
    features: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    blocks: dict[str, Floats] = Field(default_factory=dict)
    multipliers: Floats | None = None
    beta: float | None = None
    started_from: str | None = None


StoredPlan = Annotated[Plan, StoredAs(_Plan)]
StoredShare = Annotated[Share, StoredAs(_Share)]
StoredPooled = Annotated[Pooled, StoredAs(_Pooled)]
StoredChangeRecord = Annotated[ChangeRecord, StoredAs(_ChangeRecord)]
StoredStartingPoint = Annotated[StartingPoint, StoredAs(_StartingPoint)]
