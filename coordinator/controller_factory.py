"""Make the controller of each epoch of one generation: new, or from a commit."""

from collections.abc import Mapping
from copy import deepcopy

from coordinator.journal import Commit, Generation
from protocol.messages import Share
from proxpda.control.plan import RoundController, Settings
from proxpda.network import Network
from proxpda.registry import make_controller
from proxpda.steps.base import Profile


class ControllerFactory:
    def __init__(
        self,
        settings: Settings,
        network: Network,
        shares: Mapping[str, Share],
        generation: Generation,
    ) -> None:
        profiles = [Profile(**shares[agent].model_dump()) for agent in network.agents]
        # Copied for each epoch, since a large graph's spectrum takes a while.
        self._new = make_controller(settings, profiles, network)
        point = generation.point
        self._new.restart(generation.round, warm=bool(point), beta=point.beta if point else None)

    def restore(self, commit: Commit | None) -> RoundController:
        controller = deepcopy(self._new)
        if commit is not None:
            controller.load(deepcopy(commit.clock.controller))
        return controller
