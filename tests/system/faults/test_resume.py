"""Going on from what is on the disk, whole or not."""

import errno
import itertools
import logging

import networkx as nx
import pytest

import proxmesh
from proxhost.storage import FolderDisk
from tests.support import assert_same_bits, events
from tests.system.faults.jobs import ring, wavy

OFTEN = {"checkpoint_seconds": 0}


@pytest.fixture(scope="module")
def clean():
    return ring()


def stop_early(out):
    assert ring(max_rounds=57, recovery=OFTEN, out=out).rounds == 57


def resumed_from(out):
    return [event["round"] for event in events(out) if event["kind"] in ("start", "recovery")][-1]


def damage(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def checkpoints(out, index):
    found = (out / "state" / "agents" / str(index)).glob("*.checkpoint")
    return sorted(found, key=lambda path: int(path.stem.rpartition("-")[2]))


@pytest.mark.parametrize("backend", ["sim", "processes"])
def test_a_higher_limit_gives_the_run_that_had_it_all_along(backend, clean, tmp_path):
    ring(max_rounds=57, out=tmp_path)
    assert_same_bits(ring(backend, out=tmp_path, resume=True), clean)
    assert 40 <= resumed_from(tmp_path) <= 57
    assert proxmesh.Result.load(tmp_path / "before-resume-1").rounds == 57


def test_a_lower_limit_too(tmp_path):
    stop_early(tmp_path)
    assert_same_bits(ring(max_rounds=13, out=tmp_path, resume=True), ring(max_rounds=13))


def test_a_damaged_checkpoint_is_named_and_the_one_before_serves(clean, tmp_path, caplog):
    stop_early(tmp_path)
    *_, before, newest = checkpoints(tmp_path, 3)
    damage(newest)
    with caplog.at_level(logging.WARNING):
        assert_same_bits(ring(out=tmp_path, resume=True), clean)
    assert f"{newest} is damaged" in caplog.text
    assert before.stem.endswith(f"-{resumed_from(tmp_path)}")


@pytest.mark.parametrize("pattern", ["journal.0", "journal.1", "journal.*", "history.f64"])
def test_a_damaged_journal_is_named_and_costs_only_time(pattern, clean, tmp_path, caplog):
    stop_early(tmp_path)
    paths = list((tmp_path / "state" / "coordinator").glob(pattern))
    for path in paths:
        damage(path)
    assert_same_bits(ring(out=tmp_path, resume=True), clean)
    assert f"{paths[0]} is damaged" in caplog.text


@pytest.mark.parametrize("full", ["agents/2", "coordinator"])
def test_a_full_disk_is_reported_and_harms_no_earlier_checkpoint(
    full, clean, tmp_path, monkeypatch, caplog
):
    stop_early(tmp_path)
    write = FolderDisk.write

    def write_unless_full(disk, name, data):
        if f"/state/{full}/" in disk.where(name):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(disk, name, data)

    with monkeypatch.context() as patch:
        patch.setattr(FolderDisk, "write", write_unless_full)
        assert_same_bits(ring(recovery=OFTEN, out=tmp_path, resume=True), clean)
    first = resumed_from(tmp_path)
    assert caplog.text.count("No space left on device") == 1
    assert_same_bits(ring(out=tmp_path, resume=True), clean)
    assert resumed_from(tmp_path) == first > 0


def test_checkpoints_do_not_pile_up(tmp_path):
    ring(recovery=OFTEN, out=tmp_path)
    assert 2 <= len(checkpoints(tmp_path, 0)) <= 3


def test_a_run_never_overwrites_another(tmp_path):
    stop_early(tmp_path)
    before = (tmp_path / "result.json").read_bytes()
    with pytest.raises(proxmesh.InputError, match="holds another run"):
        ring(out=tmp_path)
    with pytest.raises(proxmesh.InputError, match=r"algorithm\.beta changed"):
        ring(out=tmp_path, resume=True, beta=7)
    assert (tmp_path / "result.json").read_bytes() == before


def test_other_data_cannot_be_resumed_into(tmp_path):
    stop_early(tmp_path)
    objectives = wavy(5)
    objectives[1].centre = objectives[1].centre + 1
    with pytest.raises(proxmesh.InputError, match="agent '1' has another objective"):
        proxmesh.solve(
            objectives,
            nx.cycle_graph(5),
            backend="sim",
            method="prox-gpda",
            out=tmp_path,
            resume=True,
        )
    assert proxmesh.Result.load(tmp_path).rounds == 57


def test_a_converged_run_has_nothing_to_resume(tmp_path):
    options = {"tolerance": 1e-12, "max_rounds": 5000, "out": tmp_path}
    done = ring(**options)
    logged = len(events(tmp_path))
    assert_same_bits(ring(**options, resume=True), done)
    assert (done.status, len(events(tmp_path))) == ("converged", logged)


def test_a_resumed_simulation_counts_the_time_already_spent(tmp_path, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr("proxmesh.runtime.sim.simulation.perf_counter", lambda: float(next(ticks)))
    first = ring(out=tmp_path)
    second = ring(out=tmp_path, resume=True, max_rounds=120)
    assert 1.1 * first.seconds < second.seconds < 1.5 * first.seconds
