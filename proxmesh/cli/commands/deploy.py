"""The commands that run one party of a network: the coordinator, or an agent."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from protocol.limits import COORDINATOR_PORT, JOIN_SECONDS
from proxmesh.cli.commands.local import finish
from proxmesh.cli.commands.options import (
    Dashboard,
    DashboardFaults,
    DashboardListen,
    DashboardStay,
    JsonLogs,
    Out,
    Overrides,
    Quiet,
    Resume,
    RunFileArgument,
    Start,
    dashboard_settings,
    start_logging,
)
from proxmesh.cli.commands.out import folder_for
from proxmesh.cli.commands.prepare import certs, compose
from proxpda.errors import InputError
from proxpda.wording import quoted, suggestion

if TYPE_CHECKING:
    from node_service.workload import Source
    from protocol.address import Address
    from protocol.security import Credentials

log = logging.getLogger(__name__)

TokenFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The shared secret; or set PROXMESH_TOKEN.")
]
Certs = Annotated[
    Path | None,
    typer.Option("--certs", metavar="DIR", help="Its own folder from `proxmesh certs`, for TLS."),
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Listen beyond loopback with no token or certificate.")
]


def coordinator(
    run_file: RunFileArgument,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where agents dial; port 0 takes a free one.")
    ] = f"127.0.0.1:{COORDINATOR_PORT}",
    out: Out = None,
    overrides: Overrides = None,
    resume: Resume = False,
    start: Start = None,
    dashboard: Dashboard = False,
    dashboard_listen: DashboardListen = None,
    dashboard_stay: DashboardStay = False,
    allow_faults: DashboardFaults = False,
    token_file: TokenFile = None,
    certs_folder: Certs = None,
    insecure: Insecure = False,
    quiet: Quiet = False,
    json_logs: JsonLogs = False,
    # For launchers, whose agents nobody mends and which restart a coordinator that crashed.
    unattended: Annotated[bool, typer.Option("--unattended", hidden=True)] = False,
    crashed: Annotated[bool, typer.Option("--crashed", hidden=True)] = False,
) -> None:
    """Coordinate agents that are started elsewhere. It reads no data.

    Example: proxmesh coordinator run.yaml --listen 0.0.0.0:7700 --token-file token
    """
    from protocol.address import Address, bind
    from protocol.security import COORDINATOR_PARTY
    from proxmesh.results.resuming import has_fingerprints, job_of, prepare_resume
    from proxmesh.results.warm_start import warm_started
    from proxmesh.runfile import load
    from proxmesh.runtime.serving.coordinator import CoordinatorSetup, serve_coordinator
    from proxmesh.security.credentials import read_credentials

    display = start_logging(quiet=quiet, as_json=json_logs)
    loaded = load(run_file, overrides or ())
    credentials = read_credentials(
        token_file, certs_folder, party=COORDINATOR_PARTY, insecure=insecure
    )
    address = Address.parse(listen, COORDINATOR_PORT)
    credentials.check_listening(address)
    watch = dashboard_settings(dashboard, dashboard_listen, dashboard_stay, allow_faults)
    folder = folder_for(out, run_file.stem, resume=resume)
    job = job_of(loaded, folder if resume or crashed else None, with_data=False)
    job = warm_started(job, start)
    with bind(address) as listening, folder.claimed(resume=resume or crashed):
        result = prepare_resume(job, folder) if resume else None
        if result is not None and has_fingerprints(folder):
            log.info("the run has finished; waiting for its agents to show the same data")
            job, result = replace(job, confirming=True), None
        if result is None:
            scheme = "wss" if credentials.certificates else "ws"
            log.info("listening on %s://%s", scheme, Address.of(listening))
            coordinator_setup = CoordinatorSetup(
                job, folder, credentials, display, watch, attended=not unattended
            )
            result = serve_coordinator(coordinator_setup, listening, crashed=crashed)
    finish(result)


def agent(
    coordinator_url: Annotated[
        str,
        typer.Option(
            "--coordinator", metavar="URL", help="Such as ws://host:7700, or wss://proxy/path/."
        ),
    ],
    agent_id: Annotated[str, typer.Option("--id", metavar="ID", help="Its name in the run.")],
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="Its own table.")] = None,
    factory: Annotated[
        str | None, typer.Option(metavar="FILE.py:NAME", help="Makes its own objective.")
    ] = None,
    share_of: Annotated[
        Path | None,
        typer.Option(metavar="RUN.yaml", help="Take its share of this run's data instead."),
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where it accepts neighbours.")
    ] = "127.0.0.1:0",
    advertise: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where neighbours dial, if elsewhere.")
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For checkpoints. Default: state/ in --out.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For its result. Default: runs/agent-ID.")
    ] = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="The wait to be let in.")
    ] = JOIN_SECONDS,
    allow_faults: Annotated[
        bool, typer.Option("--allow-faults", help="Let the run kill, pause and disturb it.")
    ] = False,
    send_codes: Annotated[
        bool, typer.Option("--send-codes", help="Put a factorisation's codes in the run's result.")
    ] = False,
    token_file: TokenFile = None,
    certs_folder: Certs = None,
    insecure: Insecure = False,
    quiet: Quiet = False,
    json_logs: JsonLogs = False,
) -> None:
    """Take part in a run as one agent, with data that stays on this machine.

    Example: proxmesh agent --coordinator ws://hub:7700 --id north --data north.csv
    """
    from urllib.parse import quote

    from node_service.machine import AgentConfig
    from node_service.service import LinkConfig
    from protocol import exits
    from protocol.address import Address
    from protocol.security import agent_party
    from proxhost.storage import FolderDisk
    from proxmesh.data.problems import own_source
    from proxmesh.results.folder import RUNS
    from proxmesh.results.own import write_own_result
    from proxmesh.runtime.serving.agents import AgentSetup, serve_agents
    from proxmesh.security.credentials import read_credentials

    start_logging(quiet=quiet, as_json=json_logs)
    party = agent_party(agent_id)
    credentials = read_credentials(token_file, certs_folder, party=party, insecure=insecure)
    link_config = LinkConfig(
        _coordinator_address(coordinator_url, credentials),
        credentials,
        _advertised_address(advertise) if advertise else None,
    )
    if share_of and (data or factory):
        raise InputError("--share-of takes the place of --data and --factory; give only one")
    address = Address.parse(listen)
    credentials.check_listening(address)
    out = out or RUNS / f"agent-{quote(agent_id, safe='')}"
    setup = AgentSetup(
        AgentConfig(agent_id, allows_faults=allow_faults, shares_private=send_codes, wait=wait),
        _share(share_of, agent_id) if share_of else own_source(data, factory),
        link_config,
        address,
        FolderDisk(state or out / "state"),
        partial(write_own_result, out, agent_id),
    )
    (ending,) = serve_agents([setup])
    failed = ending.status in (exits.BAD_INPUT, exits.DIVERGED, exits.FAILED)
    log.log(logging.ERROR if failed else logging.INFO, "%s", ending.message)
    raise typer.Exit(ending.status)


def _coordinator_address(text: str, credentials: "Credentials") -> "Address":
    from protocol.address import Url

    url = Url.read(text, has_certificates=credentials.certificates is not None)
    if url.secure and not (credentials.from_user or credentials.insecure):
        raise InputError(
            "a wss:// coordinator needs a secret; give --certs DIR, or, if a proxy ends TLS "
            "there, PROXMESH_TOKEN or --token-file"
        )
    return url


def _advertised_address(text: str) -> "Address":
    from protocol.address import Address, Url

    if Url.read(text, has_certificates=False).prefix:
        raise InputError(
            "--advertise takes HOST:PORT and no path: neighbours dial each other directly, "
            "not through a reverse proxy"
        )
    return Address.parse(text)


def _share(run_file: Path, agent_id: str) -> "Source":
    from proxmesh.data.job import Job
    from proxmesh.runfile import load

    sources = Job.of(load(run_file)).sources
    if agent_id not in sources:
        raise InputError(
            f"{run_file} has no agent {quoted(agent_id)}; {suggestion(agent_id, sources)}"
        )
    return sources[agent_id]


COMMANDS: list[Callable[..., None]] = [coordinator, agent, certs, compose]
