"""Disks that are slow, full or read-only."""

import os

import pytest

import proxmesh
from tests.support import assert_same_bits, events, wait_for, write_run
from tests.system.deploy.site import Site, assert_ends
from tests.system.faults.jobs import ring, simulation_of

#: While the file `trouble` exists, every fsync of the process sleeps or fails as it says.
SITECUSTOMIZE = """
import errno, os, pathlib, time
trouble, fsync = pathlib.Path(__file__).with_name("trouble"), os.fsync

def troubled_fsync(descriptor):
    if trouble.exists():
        what = trouble.read_text()
        if number := getattr(errno, what, None):
            raise OSError(number, os.strerror(number))
        trouble.unlink()
        time.sleep(float(what))
    fsync(descriptor)

os.fsync = troubled_fsync
"""
RUN = {
    "topology": "path:2",
    "problem": {"kind": "quadratic", "dim": 3},
    "algorithm": {"name": "prox-gpda"},
    "stop": {"tolerance": 0, "max_rounds": 200},
    "clock": {"pace": 0.01},
    "recovery": {"loss_timeout": 1, "checkpoint_seconds": 0.1},
}


def start(site, troubled):
    """The coordinator and agent 1, of which `troubled` gets the bad disk."""
    (site.folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
    path = os.pathsep.join([str(site.folder), *os.environ.get("PYTHONPATH", "").split(os.pathsep)])
    plain, bad = site.env, site.env | {"PYTHONPATH": path.rstrip(os.pathsep)}
    site.env = bad if troubled == "coordinator" else plain
    coordinator = site.coordinator()
    site.env = plain
    site.agent("0")
    site.env = bad if troubled == "agent" else plain
    agent = site.agent("1", "--out=own")
    site.env = plain
    return coordinator, agent


def make_trouble(folder, what):
    (folder / "draft").write_text(what)
    (folder / "draft").replace(folder / "trouble")


@pytest.mark.parametrize("party", [None, "2"])
def test_a_simulated_slow_disk_costs_no_bit_and_no_time(party, tmp_path):
    options = {"recovery": {"loss_timeout": 1, "checkpoint_seconds": 0}, "clock": {"pace": 1}}
    simulation = simulation_of(out=tmp_path, **options)
    simulation.write_seconds[party] = 20
    assert_same_bits(simulation.run(), ring())
    assert simulation.world.now < 100
    assert [event["kind"] for event in events(tmp_path)] == ["start", "end"]
    assert_same_bits(ring(out=tmp_path, resume=True, max_rounds=120), ring(max_rounds=120))
    assert events(tmp_path)[2]["round"] > 0


@pytest.mark.slow
def test_an_fsync_of_ten_seconds_is_no_dead_coordinator(tmp_path):
    path = write_run(tmp_path, **RUN)
    make_trouble(tmp_path, "10")
    with Site(tmp_path) as site:
        coordinator, agent = start(site, "coordinator")
        assert_ends(coordinator, 0)
        assert_ends(agent, 0)
        assert "lost the coordinator" not in agent.output
    assert not (tmp_path / "trouble").exists()
    assert [event["kind"] for event in events(site.out)] == ["start", "end"]
    assert_same_bits(proxmesh.Result.load(site.out), proxmesh.run(path, backend="sim"))


@pytest.mark.slow
def test_a_coordinators_disk_that_fills_up(tmp_path):
    path = write_run(tmp_path, **RUN)
    with Site(tmp_path) as site:
        coordinator, _ = start(site, "coordinator")
        wait_for((site.out / "state" / "coordinator" / "journal.1").exists, "a checkpoint")
        make_trouble(tmp_path, "ENOSPC")
        assert_ends(coordinator, 5, "(?s)cannot write out/state/coordinator.*written to out: No sp")
    resumed = proxmesh.run(path, backend="sim", out=site.out, resume=True)
    assert_same_bits(resumed, proxmesh.run(path, backend="sim"))
    assert not any("damaged" in event["text"] for event in events(site.out))


@pytest.mark.slow
def test_an_agents_disk_that_is_read_only(tmp_path):
    write_run(tmp_path, **RUN)
    make_trouble(tmp_path, "EROFS")
    with Site(tmp_path) as site:
        coordinator, agent = start(site, "agent")
        assert_ends(coordinator, 0, "agent '1' cannot write own/state/.*Read-only")
        assert_ends(agent, 5, "cannot write its own result to own: Read-only")
