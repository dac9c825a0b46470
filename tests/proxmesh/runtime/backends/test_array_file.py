"""Large arrays reach an agent's process without a copy in each pickle."""

import errno
import os
import pickle

import numpy as np
import pytest

from proxmesh.runtime.backends.array_file import array_file
from proxmesh.runtime.backends.packed import PackedSource
from tests.proxmesh.data.problems.runs import fit, table

LARGE = np.random.default_rng(0).standard_normal((40_001, 2))


def test_an_array_is_mapped_and_a_change_to_it_stays_private():
    with array_file() as arrays:
        sent = pickle.dumps(PackedSource("0", [LARGE, np.ones(3), LARGE.T + 1], arrays))
        assert len(sent) < 2000
        pickle.loads(sent).unpack()[0][:] = 0
        first, _, last = pickle.loads(sent).unpack()
    np.testing.assert_array_equal([first, last.T], [LARGE, LARGE + 1])


def test_with_a_full_disk_it_travels_in_the_pickle(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "pwrite", full)
    with array_file() as arrays:
        np.testing.assert_array_equal(PackedSource("0", LARGE, arrays).unpack(), LARGE)


@pytest.mark.parametrize("start", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_a_tall_table_gives_the_same_bits_after_a_kill(tmp_path, monkeypatch, start):
    monkeypatch.setenv("PROXMESH_START_METHOD", start)
    a, noise = LARGE.T
    data = table(a=a, b=a * a, y=2 * a + noise)
    run = {"faults": [{"kind": "kill", "target": "1", "at_round": 5, "restart_after": 0}]}
    killed = fit(tmp_path, data, run=run, options={"backend": "processes"})
    assert (killed.restarts, killed.x.tobytes()) == (1, fit(tmp_path, data).x.tobytes())
    found = [*killed.details["coefficients"].values(), killed.details["intercept"]]
    assert found == pytest.approx(np.polyfit(a, 2 * a + noise, 2)[[1, 0, 2]], rel=1e-6)
