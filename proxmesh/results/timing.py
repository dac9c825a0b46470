"""Where a run's time and bytes went, for result.json and in words."""

from collections.abc import Mapping
from typing import Any

from coordinator.accounts import Accounts
from proxpda.wording import quoted

_CAUSES = {
    "computing": "is slow: its steps take",
    "latency": "has a long delay or loses frames, which takes",
    "bandwidth": "has too little bandwidth: carrying its frames takes",
}


def describe_timing(accounts: Accounts) -> dict[str, Any]:
    bottleneck = accounts.whole_run.bottleneck()
    return {
        "bytes_sent": accounts.bytes_sent,
        "bottleneck": bottleneck and bottleneck.document(),
        "bottleneck_cause": bottleneck and bottleneck.cause,
        "timing": {name: own.document() for name, own in sorted(accounts.agents.items())},
    }


def bottleneck_text(bottleneck: Mapping[str, Any], cause: str) -> str:
    if "agent" in bottleneck:
        part = f"agent {quoted(bottleneck['agent'])}"
    else:
        part = f"the link {'–'.join(map(quoted, bottleneck['edge']))}"
    return f"{part} {_CAUSES[cause]} {bottleneck['share']:.0%} of the time"
