"""The keys under which journals and checkpoints store the attributes of this package's classes.

A renamed attribute keeps its key, as in `Keys(…, new_name="old_name")`. A file from before a key
existed lacks it, and the attribute then takes its default. The version of these keys is that of
the journal, or of the checkpoint.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Keys(dict[str, str]):
    """Attribute → its key. `same` lists the attributes that are named as their keys are."""

    def __init__(self, same: str, prefix: str = "", /, **renamed: str) -> None:
        keys = {name: name for name in same.split()} | renamed
        super().__init__({name: prefix + key for name, key in keys.items()})

    def __missing__(self, name: str) -> str:
        raise TypeError(f"the attribute {name!r} has no key; give it one in proxpda/stored.py")

    def dump(self, source: object) -> dict[str, Any]:
        return {key: getattr(source, name) for name, key in self.items()}

    def load(self, make: Callable[..., T], stored: Mapping[str, Any]) -> T:
        return make(**{name: stored[key] for name, key in self.items() if key in stored})


class Part(NamedTuple):
    """One object of a controller's state."""

    key: str
    fields: Keys

    def dump(self, part: object) -> dict[str, Any]:
        return {self.key: self.fields.dump(part)}

    def load(self, make: Callable[..., T], dumped: Mapping[str, Any]) -> T:
        return self.fields.load(make, dumped.get(self.key, {}))


def _part(key: str, same: str, **renamed: str) -> Part:
    return Part(key, Keys(same, **renamed))


# In the journal: the state of `Controller`.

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
    "first newton due restarted warm crossing second_height not_before level_below routine "
    "newton_not_before ran_off found",
)
VERDICT = Keys(
    "checked error worst flat concave undetermined flattening ran_off finished infeasible"
)

# In the journal: the state of `StochasticController`.

STOCHASTIC_POSITION = _part(
    "position", "peak planned judged anchor undone rollbacks window_end began starts_differ"
)
RATE = _part("rate", "curvature reach measured caution decay")
PLATEAU = _part(
    "plateau", "start level variance flat_windows recent changed_at count total squares"
)

# In the journal, and in messages: an agent's facts, and a lease's step options.

FACTS = Keys(
    "curvature beta_start dense_check convex_term bounds operator start_value sigma proximal_norm "
    "beta_theory dense_metric diagonal_metric contrast gram_min gram_max target_norm scaled_blocks "
    "relations inequalities rank gamma tau l1 energy"
)
START_FACTS = Keys(
    "value estimates_value curvature squared_gradient scaled_gradient size start_checksum "
    "frozen_checksum ignores_batch_size",
    "minibatch_",
)
AUTO_OPTIONS = Keys("probe cut metric relaxation guard curvature listening")
MINIBATCH_OPTIONS = Keys("learning_rate dual_share shift restart evaluate starts_differ")
SWEEP = Keys(
    "first root height agents dense newton convex race warm crossing second_height", "check."
)

_TRIAL = Keys("x value gradient duals hessian subgradient prices responses step flows residual")
#: In checkpoints: the fields of each `Record`, by its prefix. `State` names the other arrays.
RECORDS = {
    "check.centre.": Keys("x gradient hessian"),
    "check.last.": _TRIAL,
    "check.margins.": Keys("gradient curvature left"),
    "check.orders.": Keys("adopt finished trial follow"),
    "check.patience.": Keys("error sweeps nudges nudge passed"),
    "check.pending.": VERDICT,
    "check.prices.": Keys(
        "prices damping ridge sweeps centres setbacks anchor base direction length line "
        "line_points move leap leap_wait failed_leaps"
    ),
    "check.race.": Keys("restarts"),
    "check.region.": Keys(
        "centre value gradient scale values vectors slopes radius saddle length predicted "
        "curvature corrections corrected hessian convex_hessian term model"
    ),
    "check.search.": Keys(
        "attempt trials refusals flattening_steps last_length first_flat ran_off best best_value "
        "passed"
    ),
    "check.tree.": Keys("depth parent question total count root_state"),
    "check.trial.": _TRIAL,
    "check.verdict.": VERDICT,
    "convex.": Keys("subgradient bounds multiples spread"),
    "coupled.": Keys("prices spare"),
    "differences.": Keys("spans"),
    "peaks.": Keys("travel multipliers"),
    "progress.": Keys("decrement earlier_decrement stalls step curvature"),
    "proposal.": Keys("loss stationarity squared_gradient scaled_gradient sent"),
    "scales.": Keys(
        "age curvature concavity latest spans spreading compliance least_compliance switch"
    ),
    "training.": Keys("x y answer duals spread rounds curvature copy gaps squares weights metric"),
}
