"""The controller's state as the journal stores it.

An attribute that is renamed keeps its key, as in `_part(…, new_name="old_name")`. A journal from
before a key existed lacks it, and the attribute then takes its default.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Part(NamedTuple):
    key: str
    #: Attribute → its key.
    fields: dict[str, str]

    def dump(self, part: object) -> dict[str, Any]:
        return {self.key: {key: getattr(part, name) for name, key in self.fields.items()}}

    def load(self, make: Callable[..., T], dumped: dict[str, Any]) -> T:
        stored = dumped.get(self.key, {})
        return make(**{name: stored[key] for name, key in self.fields.items() if key in stored})


def _part(key: str, same: str, **renamed: str) -> Part:
    return Part(key, {name: name for name in same.split()} | renamed)


POSITION = _part(
    "position",
    "given began warm planned judged anchor undone stale calibrated noisy_windows wild_windows "
    "trouble",
)
AUTO = _part(
    "auto",
    "beta metric floor stiffness hold_until circles ringings overcut cuts raises streak "
    "floor_dropped rollbacks",
)
CRITERION = _part("criterion", "squared_gradient size peak first_size violation")
WINDOW = _part(
    "window",
    "rounds log_residuals violation_shares lagrangian fall path first_pairing pairing best "
    "patient earlier_share",
)
PROGRESS_LOG = _part("progress_log", "marks spacing circling descending adrift")
CHECKS = _part(
    "checks",
    "first newton due restarted warm not_before level_below routine newton_not_before "
    "ran_off found",
)
