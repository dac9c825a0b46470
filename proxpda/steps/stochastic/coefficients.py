"""The scalars of one agent's local steps. The symbols are those of `StochasticStep`."""

from typing import NamedTuple

from proxpda.steps.stochastic.settings import MinibatchOptions, MinibatchSettings

MOMENTUM = 0.9
#: The share of s that carries over to the next round. It damps the swing of neighbours against
#: each other, and so allows a stronger pull on the graph's slow waves.
SMOOTHING = 0.17
#: Under `learning_rate: auto`, no agent's η exceeds this over its own curvature.
RATE_TIMES_CURVATURE_MAX = 1.0
#: A round may close this share of twice the distance to the neighbours' mean. Above about 1.6,
#: neighbours swing against each other.
PULL_MAX = 1.52
#: A shift beyond ½ reverses the gradient's answer to such a swing, so it must stay below ½ plus
#: this over the lease's η times the agent's curvature.
_SHIFT_TIMES_CURVATURE_MAX = 0.19
_ITERATIONS = 8


class Coefficients(NamedTuple):
    #: η, ηw and ν/d.
    rate: float
    proximal: float
    shift: float


def coefficients(
    settings: MinibatchSettings,
    options: MinibatchOptions,
    beta: float,
    degree: int,
    curvature: float,
) -> Coefficients:
    """`curvature` is the agent's own, and 0 unless it is measured."""
    rate, shift = options.learning_rate, options.shift
    if curvature > 0.0:
        shift = min(shift, 0.5 + _SHIFT_TIMES_CURVATURE_MAX / (rate * curvature))
        rate = min(rate, RATE_TIMES_CURVATURE_MAX / curvature)
    proximal = 2.0 * beta * degree * rate
    if settings.accelerated:
        proximal = least_proximal(proximal, settings.local_steps)
    return Coefficients(rate, proximal, shift / degree if degree else 0.0)


def least_proximal(paper: float, steps: int) -> float:
    """The least ηw at which the pull stays within its limit, given the paper's ηw = 2βdη.

    K steps make the pull (1 − (1 + ηw)^−K)·2βd/w. The iteration nears that ηw from above.
    """
    proximal = most = paper / PULL_MAX
    for _ in range(_ITERATIONS):
        proximal = most * (1.0 - (1.0 + proximal) ** -steps)
    return proximal
