"""The command that tests a run against random faults."""

import logging
import shlex
from collections import Counter
from typing import Annotated

import typer

from protocol import exits
from proxmesh.cli.commands.options import Overrides, RunFileArgument, start_logging


def chaos(
    run_file: RunFileArgument,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="How many schedules.")] = 100,
    seed: Annotated[
        int | None, typer.Option(metavar="SEED", help="Replay one schedule, and show its events.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Simulate a run under random faults, and check that each ends with the clean run's bits.

    Example: proxmesh chaos run.yaml --seeds 100
    """
    from proxmesh.data.job import Job
    from proxmesh.runfile import load
    from proxmesh.runtime.chaos.sweep import FaultSweep, untested
    from proxpda.wording import counted, printable

    start_logging(quiet=True, as_json=False)
    sweep = FaultSweep(Job.of(load(run_file, overrides or ())))
    clean = sweep.clean
    typer.echo(printable(f"the clean run ends as {clean.status} after {clean.rounds:,} rounds"))
    if clean.status == "failed":
        typer.echo(printable(f"there is nothing to compare with: {clean.message}"), err=True)
        raise typer.Exit(exits.FAILED)
    logging.getLogger("proxmesh").setLevel(logging.ERROR if seed is None else logging.INFO)
    settings = [word for each in overrides or () for word in ("--set", each)]
    struck: Counter[str] = Counter()
    chosen, failures = range(seeds) if seed is None else [seed], 0
    for number in chosen:
        trial = sweep.trial(number)
        struck += trial.struck
        if seed is not None:
            for item in (*trial.schedule.faults, *trial.schedule.phase_faults):
                typer.echo(f"  {item!r}")
        if trial.difference is not None:
            failures += 1
            replay = ["proxmesh", "chaos", str(run_file), *settings, "--seed", str(number)]
            typer.echo(printable(f"seed {number}: {trial.difference}"))
            typer.echo(printable(f"  replay it with: {shlex.join(replay)}"))
    typer.echo("struck: " + ", ".join(f"{n:,} × {kind}" for kind, n in sorted(struck.items())))
    if seed is None and (missed := untested(struck)):
        typer.echo(f"never struck, and so not tested: {', '.join(missed)}")
    typer.echo(
        f"{len(chosen) - failures:,} of {counted(len(chosen), 'schedule')} "
        "ended with the bits of the clean run"
    )
    raise typer.Exit(exits.FAILED if failures else exits.SUCCESS)
