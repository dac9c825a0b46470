"""`progress=`, `callback=` and `dashboard=`."""

import io
import re
import sys
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

import proxmesh
from proxmesh.runtime.observer import is_interactive
from tests.support import assert_same_bits, wait_for

RUN = {
    "topology": "ring:3",
    "problem": {"kind": "quadratic", "dim": 2},
    "algorithm": "prox-gpda",
    "clock": {"lease": 10},
    "stop": {"tolerance": 0, "max_rounds": 95},
}
KILLS = [
    {"kind": "kill", "target": "1", "at_round": 15, "restart_after": 0},
    {"kind": "kill", "target": "coordinator", "at_round": 30, "restart_after": 0},
]


def stopping_at(last, seen):
    def callback(progress):
        seen.append(progress.round)
        if progress.round == last:
            raise StopIteration

    return callback


@pytest.mark.parametrize("backend", ["sim", "processes"])
def test_the_callback_sees_each_round_once_through_faults(backend):
    seen = []
    # The second lease is too long for one datagram.
    run = RUN | {"clock": {"lease": 50}}
    faults = [KILLS[0] | {"at_round": 70}, KILLS[1]]
    result = proxmesh.run(run | {"faults": faults}, backend=backend, callback=seen.append)
    assert result.restarts == 2
    assert_same_bits(result, proxmesh.run(run, backend="sim"))
    for name in ("round", "objective", "gap", "beta", "consensus_error"):
        np.testing.assert_array_equal([getattr(one, name) for one in seen], result.history[name])


@pytest.mark.parametrize("backend", ["sim", "processes"])
def test_stop_iteration_ends_the_run_with_its_lease_and_it_can_go_on(backend, tmp_path):
    seen = []
    callback = stopping_at(33, seen)
    result = proxmesh.run(RUN | {"faults": KILLS}, backend=backend, out=tmp_path, callback=callback)
    assert (result.status, result.rounds, seen) == ("interrupted", 40, list(range(1, 34)))
    assert "callback" in result.message
    short = proxmesh.run(RUN | {"stop": {"tolerance": 0, "max_rounds": 40}}, backend="sim")
    assert result.x.tobytes() == short.x.tobytes()
    resumed = proxmesh.run(RUN, backend="sim", out=tmp_path, resume=True, callback=lambda _: None)
    assert_same_bits(resumed, proxmesh.run(RUN, backend="sim"))


def test_an_error_in_the_callback_is_raised_once_the_result_is_kept(tmp_path):
    with pytest.raises(ZeroDivisionError):
        proxmesh.run(RUN, backend="sim", out=tmp_path, callback=lambda one: 1 / (one.round - 12))
    assert proxmesh.Result.load(tmp_path).rounds == 20


@pytest.mark.parametrize("keyword", ["callback", "dashboard"])
def test_a_keyword_of_the_wrong_kind_is_named(keyword):
    with pytest.raises(proxmesh.InputError, match=keyword):
        proxmesh.run(RUN, **{keyword: 8000})


def test_the_bar_is_drawn_on_a_terminal_or_when_asked_for(monkeypatch):
    def drawn(terminal, **keywords):
        stream = io.StringIO()
        stream.isatty = lambda: terminal
        monkeypatch.setattr(sys, "stderr", stream)
        proxmesh.run(RUN, backend="sim", **keywords)
        return stream.getvalue()

    assert re.search(r"95/95.*objective", drawn(True))
    assert "95/95" in drawn(False, progress=True)
    assert drawn(False) == drawn(True, progress=False) == ""


def test_a_notebook_counts_as_interactive(monkeypatch):
    shell = SimpleNamespace()
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert not is_interactive()
    shell.kernel = object()
    assert is_interactive()


def test_the_dashboard_is_served_while_the_run_goes(capfd):
    pages = []

    def fetch(progress):
        link = wait_for(lambda: re.search(r"dashboard: (\S+)", capfd.readouterr().err))[1]
        with build_opener(ProxyHandler({})).open(link, timeout=30) as response:
            pages.append(response.read().decode())
        raise StopIteration

    proxmesh.run(RUN, dashboard=True, callback=fetch)
    assert "<html" in pages[0]
