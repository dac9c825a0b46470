"""Make the controller of each epoch: new, from a commit, or for the survivors of a loss."""

from collections.abc import Collection, Mapping
from copy import deepcopy

from coordinator.config import RunConfig
from coordinator.journal import ClockState, Commit
from protocol.messages import Share
from proxpda.control.plan import RoundController
from proxpda.network import Network
from proxpda.registry import make_controller
from proxpda.steps.base import Profile


def without(network: Network, lost: Collection[str]) -> Network:
    """The graph among the survivors."""
    if not lost:
        return network
    kept = [index for index, agent in enumerate(network.agents) if agent not in lost]
    position = {index: new for new, index in enumerate(kept)}
    edges = [(position[i], position[j]) for i, j in network.edges if {i, j} <= position.keys()]
    return Network([network.agents[index] for index in kept], edges)


class ControllerFactory:
    def __init__(self, config: RunConfig, shares: Mapping[str, Share]) -> None:
        self._network = config.network
        self._profiles = {agent: Profile(**share.model_dump()) for agent, share in shares.items()}
        # Copied for each epoch, since a large graph's spectrum takes a while.
        self._new = make_controller(config.settings, *self._group(()))

    def restore(
        self, commit: Commit | None, lost: tuple[str, ...]
    ) -> tuple[RoundController, ClockState | None]:
        controller = deepcopy(self._new)
        state, lost_then = (commit.clock, commit.lost) if commit else (None, ())
        if lost_then:
            controller.regroup(*self._group(lost_then))
        if state is not None:
            controller.load(deepcopy(state.controller))
        if lost != lost_then:
            controller.regroup(*self._group(lost))
            state = state and state.model_copy(update={"planned": ()})
        return controller, state

    def _group(self, lost: Collection[str]) -> tuple[list[Profile], Network]:
        network = without(self._network, lost)
        return [self._profiles[agent] for agent in network.agents], network
