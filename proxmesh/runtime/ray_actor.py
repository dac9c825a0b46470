"""The Ray actor.

It stands outside `backends`, since it must put the module path in order before that is imported.
"""

import sys
from importlib import import_module

from proxmesh.runtime.import_path import path_ending_with


class AgentGroup:
    """After a crash, Ray makes it anew and calls `serve` again."""

    def __init__(self, user_folders: list[str], searched_first: list[str]) -> None:
        # Ray puts the launcher's folders first, even those that the launcher does not search.
        sys.path[:] = path_ending_with(user_folders)
        self._serve = import_module("proxmesh.runtime.backends.assignment").serve
        sys.path[:0] = searched_first

    def node(self) -> str:
        import ray

        return str(ray.get_runtime_context().get_node_id())

    def serve(self, assignment: object) -> None:
        self._serve(assignment)
