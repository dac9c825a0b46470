"""`solve` and `run`, as a script or a notebook calls them."""

import asyncio
import threading

import networkx as nx
import numpy as np
import pytest

import proxmesh
from tests.support import assert_same_bits, events, write_run

QUADRATIC = {"topology": "ring:3", "problem": {"kind": "quadratic", "dim": 2}}


def pull(centre):
    """Defined in a function, as in a notebook's cell: no other process can import it."""

    class Pull:
        dim = len(centre)

        def value(self, x):
            return ((x - centre) ** 2).sum() / 2

        def gradient(self, x):
            return x - centre

    return Pull()


CENTRES = {"north": [0.0, 3.0], "east": [3.0, 0.0], "south": [0.0, -6.0]}
GRAPH = nx.path_graph(CENTRES)


def objectives():
    return {name: pull(np.array(centre)) for name, centre in reversed(CENTRES.items())}


async def test_the_plain_call_works_inside_a_running_loop_and_its_twin_agrees():
    result = proxmesh.solve(objectives(), GRAPH)
    assert (result.success, result.agents, result.out) == (True, tuple(CENTRES), None)
    np.testing.assert_allclose(result.x_mean, [1, -1], atol=1e-5)
    assert_same_bits(await proxmesh.solve_async(objectives(), GRAPH, backend="sim"), result)


async def test_async_runs_go_side_by_side(tmp_path):
    path = write_run(tmp_path, **QUADRATIC)
    first, second = await asyncio.gather(
        proxmesh.run_async(path, overrides=["seed=1"]), proxmesh.run_async(path, backend="sim")
    )
    assert_same_bits(first, proxmesh.run(QUADRATIC | {"seed": 1}, backend="sim"))
    assert_same_bits(second, proxmesh.run(path, backend="sim"))
    assert first.x.tobytes() != second.x.tobytes()


@pytest.mark.parametrize("backend", ["sim", "processes"])
async def test_cancelling_interrupts_the_run_and_keeps_what_was_reached(backend, tmp_path):
    endless = QUADRATIC | {"stop": {"tolerance": 0, "max_rounds": 10**6}}
    task = asyncio.create_task(proxmesh.run_async(endless, backend=backend, out=tmp_path))
    while not events(tmp_path) and not task.done():
        await asyncio.sleep(0.02)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert proxmesh.Result.load(tmp_path).status == "interrupted"


def test_what_is_written_loads_as_what_was_returned(tmp_path):
    result = proxmesh.solve(objectives(), GRAPH, backend="sim", out=tmp_path)
    loaded = proxmesh.Result.load(tmp_path)
    assert_same_bits(loaded, result)
    assert loaded.document() == result.document()
    assert loaded.blocks["east"].tobytes() == result.x[1].tobytes()


@pytest.mark.parametrize(
    ("given", "graph", "options", "cause"),
    [
        ([pull(np.zeros(2))], GRAPH, {}, "1 objective for 3 nodes"),
        ({"north": pull(np.zeros(2))}, GRAPH, {}, "'east', 'south'"),
        ([pull(np.zeros(n)) for n in (2, 2, 3)], GRAPH, {}, "'south' .* dimension 3"),
        (objectives(), nx.empty_graph(CENTRES), {}, "3 parts"),
        (objectives(), GRAPH, {"method": "prox-gdpa"}, "prox-gpda"),
        (objectives(), GRAPH, {"tolerence": 1}, "tolerance"),
        (objectives(), GRAPH, {"backend": "simm"}, "'sim'"),
        (objectives(), GRAPH, {"resume": True}, "`out`"),
        (objectives(), [(0, 1)], {}, "networkx"),
    ],
)
def test_bad_arguments_are_named(given, graph, options, cause):
    with pytest.raises(proxmesh.InputError, match=cause):
        proxmesh.solve(given, graph, **{"backend": "sim"} | options)


def test_a_keyword_joins_a_section_that_is_given_in_short():
    objectives, graph = [pull(np.ones(2)), pull(np.zeros(2))], nx.path_graph(2)
    short, plain = (
        proxmesh.solve(objectives, graph, backend="sim", beta=3.0, **{keyword: "prox-gpda"})
        for keyword in ("algorithm", "method")
    )
    assert short.history["gap"].tolist() == plain.history["gap"].tolist()
    with pytest.raises(proxmesh.InputError, match="stop"):
        proxmesh.solve(objectives, graph, backend="sim", stop="soon", max_rounds=5)


def test_an_objective_that_cannot_leave_the_process_is_named():
    given = objectives()
    given["east"].lock = threading.Lock()
    with pytest.raises(proxmesh.InputError, match=r"agent 'east'.*backend=\"sim\""):
        proxmesh.solve(given, GRAPH)


@pytest.mark.parametrize(("scale", "outliers"), [(1.0, 40), (200.0, 0)])
def test_a_robust_model_that_fits_few_rows_says_so(tmp_path, scale, outliers):
    rows = [f"{a / 10},{100 + a / 5 + a % 3 / 10}" for a in range(40)]
    (tmp_path / "far.csv").write_text("\n".join(["a,y", *rows]))
    problem = {"kind": "robust", "loss": "welsch", "scale": scale, "data": "far.csv"}
    result = proxmesh.run(write_run(tmp_path, topology="path:2", problem=problem), backend="sim")
    assert result.details["outliers"] == outliers
    assert ("raise problem.scale" in result.message) == bool(outliers)
