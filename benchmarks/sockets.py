"""Rounds a second on a ring of 8 processes, against bare TCP; and a round under delay."""

from statistics import median

from benchmarks import bare_tcp
from benchmarks.runs import quadratic, seconds_per_round

_AGENTS, _REPEATS = 8, 5
#: Numbers in an iterate → rounds that take a few seconds.
_ROUNDS = {30: 6000, 10_000: 2500}
_DELAY_MS = 20


def main() -> None:
    ring = f"ring:{_AGENTS}"
    for dim, rounds in _ROUNDS.items():
        # In turns, so that a change in the machine's mood meets both.
        pairs = [
            (
                1 / seconds_per_round(quadratic(ring, dim, rounds)),
                bare_tcp.rounds_per_second(_AGENTS, dim, 2 * rounds),
            )
            for _ in range(_REPEATS)
        ]
        ours, bare = map(median, zip(*pairs, strict=True))
        shares = sorted(one / other for one, other in pairs)
        print(
            f"{dim:>6,} numbers: {ours:,.0f} rounds/s, bare TCP {bare:,.0f}: "
            f"{median(shares):.0%} ({shares[0]:.0%} to {shares[-1]:.0%})"
        )
    delayed = quadratic(ring, 30, 300, faults=[{"kind": "delay", "ms": _DELAY_MS}])
    ratio = seconds_per_round(delayed) * 1000 / _DELAY_MS
    print(f"with {_DELAY_MS} ms of one-way delay, a round takes {ratio:.2f} times the delay")
