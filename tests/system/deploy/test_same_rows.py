"""A finished run that is started again by hand, as a service would be."""

import pytest

from tests.support import write_run
from tests.system.deploy.runs import write_uneven_shards
from tests.system.deploy.site import assert_ends

pytestmark = pytest.mark.slow


def test_a_finished_run_stands_only_for_the_same_rows(site):
    write_uneven_shards(site.folder)
    problem = {"kind": "logistic", "label": "target"}
    write_run(site.folder, topology=[["a", "b"], ["b", "c"]], problem=problem)

    def start():
        coordinator = site.coordinator("--resume")
        return [coordinator, *(site.agent(agent, f"--data={agent}.csv") for agent in "abc")]

    def results():
        names = ("result.json", "model.json", "solution.npz")
        return {path: path.read_bytes() for name in names for path in site.folder.rglob(name)}

    for party in start():
        assert_ends(party, 0, "converged")
    before = results()
    for party in start():
        assert_ends(party, 0, "converged")
    assert results() == before

    header, *rows = (site.folder / "c.csv").read_text().splitlines()
    (site.folder / "c.csv").write_text("\n".join([header, *reversed(rows)]))
    coordinator, *_, changed = start()
    for party in (coordinator, changed):
        assert_ends(party, 2, "agent 'c' has other rows")
    assert results() == before
