"""All that the coordinator is told about a run. It holds no data."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from xxhash import xxh3_64_hexdigest

from coordinator.final_states import ModelMaker
from coordinator.starting_point import StartingPoint, Units
from protocol.changes import Change
from protocol.faults import Fault
from protocol.limits import JOIN_SECONDS
from protocol.messages import Minibatches
from proxpda.control.plan import Schedule, Settings
from proxpda.network import Network


@dataclass(frozen=True)
class RunConfig:
    network: Network
    #: Passed on to the agents.
    problem: Mapping[str, Any] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    max_rounds: int = 10_000
    #: The least number of seconds that a round takes.
    pace: float = 0.0
    on_loss: Literal["fail", "continue"] = "fail"
    loss_timeout: float = 60.0
    join_timeout: float = JOIN_SECONDS
    checkpoint_seconds: float = 2.0
    faults: tuple[Fault, ...] = ()
    seed: int = 0
    changes: tuple[Change, ...] = ()
    #: A warm start.
    start: StartingPoint | None = None
    #: For problems on tables.
    units: Units | None = None
    #: Whether people start the agents. One with unusable data is then sent away and may come
    #: back mended; a launcher's agent never would, so it ends the run.
    attended: bool = False
    #: Whether the run has its result, and ends once all agents have shown the same data again.
    confirming: bool = False
    model_maker: ModelMaker | None = None

    @property
    def minibatches(self) -> Minibatches:
        return Minibatches(**asdict(self.settings.minibatches_in_force()))

    def identity(self) -> dict[str, Any]:
        """What decides the iterates, and so may not change when a run is resumed."""
        graph = json.dumps([list(self.network.agents), list(self.network.edges)])
        beta: object = self.settings.beta
        if isinstance(beta, Schedule):
            beta = {"start": beta.start, "increment": beta.increment, "power": beta.power}
        minibatches = self.minibatches
        identity = {
            "topology": xxh3_64_hexdigest(graph.encode()),
            **{f"problem.{key}": value for key, value in self.problem.items()},
            "algorithm.name": self.settings.method,
            "algorithm.beta": beta,
            "algorithm.local_steps": minibatches.local_steps,
            "algorithm.learning_rate": minibatches.learning_rate,
            "algorithm.batch_size": minibatches.batch_size,
            "algorithm.bits": minibatches.bits,
            "clock.lease": self.settings.lease,
            "seed": self.seed,
        }
        return dict(json.loads(json.dumps(identity)))
