"""The units in the manual: systemd accepts them, and their command lines do a run."""

import re
import shlex
import shutil
import signal
import sys
from pathlib import Path

import pytest

import proxmesh
from proxmesh import Result
from proxmesh.security.certs import issue_all
from tests.support import ROOT, assert_same_bits, events, in_background, wait_for, write_run
from tests.system.deploy.runs import has_event, paced, write_cancer
from tests.system.deploy.site import assert_ends

pytestmark = pytest.mark.slow

SITES = {"north": slice(0, 300), "south": slice(300, None)}


def units():
    """The agent's and the coordinator's, with proxmesh installed where it is here."""
    page = (ROOT / "docs/how-to/deployment.md").read_text().replace("\\\n", "")
    page = page.replace("/opt/proxmesh/bin", str(Path(sys.executable).parent))
    agent, differences = re.findall(r"^```ini\n(.*?)^```", page, re.M | re.S)
    coordinator = agent.replace("agent-%i", "coordinator").replace("agent %i", "coordinator")
    for line in differences.splitlines():
        coordinator = re.sub(f"(?m)^{line.partition('=')[0]}=.*", line, coordinator)
    return agent, coordinator


def values(unit, key):
    return re.findall(f"(?m)^{key}=(.*)", unit)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault(tmp_path):
    agent, coordinator = units()
    (tmp_path / "proxmesh-agent@.service").write_text(agent)
    (tmp_path / "proxmesh-coordinator.service").write_text(coordinator)
    names = tmp_path / "proxmesh-agent@north.service", tmp_path / "proxmesh-coordinator.service"
    with in_background("systemd-analyze", "verify", *names) as verifying:
        assert_ends(verifying, 0)
        # An unknown key or value is only a warning.
        assert "proxmesh" not in verifying.output


def service(unit, instance, site, hub):
    """Lays out the unit's folders as systemd does, and returns what starts its command."""
    root = site.folder
    credentials = root / "run/credentials" / instance
    for written, meant in {
        "%i": instance,
        "%d": credentials,
        "%S": root / "var/lib",
        "/etc/proxmesh": root / "etc",
        "/srv/proxmesh": root,
        "hub.example.org:7700": hub,
        "0.0.0.0:7700": hub,
        "0.0.0.0:7701": "127.0.0.1:0",
    }.items():
        unit = unit.replace(written, str(meant))
    credentials.mkdir(parents=True)
    for name, source in (line.split(":") for line in values(unit, "LoadCredential")):
        shutil.copyfile(source, credentials / name).chmod(0o440)
    # Under DynamicUser, the state folder is a link.
    (state,) = values(unit, "StateDirectory")
    (root / "var/lib/private" / state).mkdir(parents=True)
    (root / "var/lib" / state).parent.mkdir(exist_ok=True)
    (root / "var/lib" / state).symlink_to(root / "var/lib/private" / state)
    (command,) = values(unit, "ExecStart")
    return lambda: site.enter_context(in_background(*shlex.split(command), cwd=root / "read-only"))


def test_the_command_lines_do_a_run_through_a_crash_and_a_restart(site):
    etc, out = site.folder / "etc", site.folder / "var/lib/proxmesh/run"
    issue_all(etc, list(SITES), days=1, renew=False)
    (site.folder / "read-only").mkdir()
    for name, rows in SITES.items():
        write_cancer(site.folder / f"{name}.csv", rows)
    sections = {"topology": [list(SITES)], "problem": {"kind": "logistic"}}
    run = write_run(etc, **sections, **paced(400, 0.02), recovery={"loss_timeout": 200})
    (agent, coordinator), address = units(), site.vacant_address()
    start = {name: service(agent, name, site, address) for name in SITES}
    start["hub"] = service(coordinator, "hub", site, address)
    running = {name: each() for name, each in start.items()}
    wait_for(lambda: has_event(events(out), "start"), "the run to start")

    running["south"].send_signal(signal.SIGTERM)
    assert_ends(running["south"], int(*values(agent, "SuccessExitStatus")))
    for name in ("hub", "north"):
        running[name].kill_all()
    for party in [each() for each in start.values()]:
        assert_ends(party, 0, "ran the 400 rounds")

    overrides = [f"problem.data='{site.folder}/{{agent}}.csv'", "clock.pace=0"]
    assert_same_bits(Result.load(out), proxmesh.run(run, backend="sim", overrides=overrides))
    assert not list((site.folder / "read-only").iterdir())
