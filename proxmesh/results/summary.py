"""A result in a few lines."""

from collections.abc import Sequence

from proxmesh.results.changes import change_lines
from proxmesh.results.model_tables import model_lines
from proxmesh.results.result import Result
from proxmesh.results.timing import bottleneck_text
from proxpda.wording import counted, listing, printable


def missing_agents(unanswered: Sequence[str]) -> str:
    return (
        f"the result is partial: no final answer came from {listing(unanswered)}, "
        "whose x and rows are missing from it"
    )


def summary(result: Result, *, brief: bool = False) -> str:
    """With a model's coefficients and scores, unless it is `brief`."""
    said = result.message.startswith(result.status)
    lines = [result.message if said else f"{result.status}: {result.message}"]
    if result.objective is not None:
        lines.append(
            f"  objective {result.objective:.10g}, gap {result.gap:.2g}, "
            f"consensus error {result.consensus_error:.2g}"
        )
        lines.append(
            f"  {counted(result.rounds, 'round')} of {result.method} in {result.seconds:.2f} s"
        )
    unanswered = result.details.get("unanswered", ())
    if "accuracy" in result.details:
        rows = counted(result.details["rows"], "training row")
        absent = len(unanswered) + len(result.lost)
        without = f", leaving out the rows of {counted(absent, 'agent')}" if absent else ""
        lines.append(f"  {result.details['accuracy']:.1%} of {rows} classified correctly{without}")
    if unanswered:
        lines.append(f"  {missing_agents(unanswered)}")
    if result.faults or result.restarts:
        fired = [f"{count:,} × {kind}" for kind, count in sorted(result.faults.items())]
        lines.append(f"  faults: {', '.join([*fired, counted(result.restarts, 'restart')])}")
    if bottleneck := result.details.get("bottleneck"):
        cause = result.details["bottleneck_cause"]
        lines.append(f"  bottleneck: {bottleneck_text(bottleneck, cause)}")
    lines += [f"  {line}" for line in change_lines(result.details)]
    if result.lost:
        lines.append(f"  lost: {listing(result.lost)}")
    lines += [] if brief else model_lines(result)
    lines.append(f"  results in {result.out}")
    return printable("\n".join(lines))
