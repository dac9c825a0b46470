"""`proxmesh change`, with real processes."""

import os
import re

import pytest

import proxmesh
from protocol.security import Credentials
from proxmesh.cli.status import fetch_status
from tests.support import PATIENCE, assert_same_bits, events, wait_for, write_run
from tests.system.changes.sites import assert_same_model, document, fit, write_sites
from tests.system.deploy.site import SECRET, assert_ends

pytestmark = pytest.mark.slow

#: Keeps the run from stopping as converged until the test takes it out and resumes.
FAR = [{"at_round": 9_000, "link": [["a", "c"]]}]
PATH = ["ab", "bc"]


def change(site, *words, status=0, says="", **env):
    assert_ends(site.start("change", site.url, *words, **env), status, says)


def states(site):
    return {one.id: one.state for one in fetch_status(site.url, Credentials(token=SECRET)).agents}


def assert_pasting_repeats_it(site, links):
    result = proxmesh.Result.load(site.out)
    assert_same_bits(fit(site.folder, PATH, changes=result.details["changes"]), result)
    assert_same_model(result, fit(site.folder, links))


def test_a_site_joins_and_another_leaves_a_deployment(site):
    write_sites(site.folder)
    (site.folder / "other.csv").write_text("age,mg,ward,y\n1,2,X,0\n3,4,Y,1\n")
    write_run(site.folder, **document(site.folder, PATH, changes=FAR, clock={"pace": 0.03}))
    hub = site.coordinator()
    agents = {name: site.agent(name, f"--data={name}.csv") for name in [*"abce", "other"]}
    site.wait_for_event("start")
    wait_for(lambda: "waits until it is admitted" in agents["e"].output, "e to say that it waits")

    join = "--join=e", "--links=a,c"
    change(site, *join, status=2, says="token is wrong", PROXMESH_TOKEN="guess")
    change(site, "--leave=b", status=2, says="split the graph")
    change(site, "--join=other", "--links=a", status=2, says="lacks 'dose'")
    assert_ends(agents.pop("other"), 2, "lacks 'dose'")
    change(site, *join, says=r"after round \d+, agent 'e' joins")

    hub.kill()
    hub.wait()
    hub = site.coordinator("--resume", listen=site.url.removeprefix("ws://"))
    change(site, "--leave=b", says=r"after round \d+, agent 'b' leaves")
    assert_ends(agents.pop("b"), 0, "has left the run")
    assert states(site)["b"] == "left"

    # The rest needs b no more, though a's checkpoints are gone too.
    assert_ends(site.start("stop", site.url), 0)
    for agent in agents.values():
        agent.wait(PATIENCE)
    hub = site.coordinator("--resume", "--set=changes=[]", "--set=clock.pace=0")
    agents = [site.agent(name, f"--data={name}.csv", f"--state=new-{name}") for name in "ace"]
    for party in (hub, *agents):
        assert_ends(party, 0, "converged")
    assert_pasting_repeats_it(site, ["ae", "ce"])


def test_a_local_run_starts_the_newcomer_itself_and_again_when_it_resumes(site):
    write_sites(site.folder)
    write_run(site.folder, **document(site.folder, PATH, changes=FAR, clock={"pace": 0.03}))
    run = site.start("run", "run.yaml", "--out=out")
    site.url = wait_for(lambda: re.search(r"status: (\S+)\s", run.output))[1]
    change(site, "--join=z", "--links=a", status=2, says=r"z\.csv")
    change(site, f"--join=..{os.sep}e", "--links=a", status=2, says="another folder")
    change(site, "--join=e", "--links=c", says=r"after round \d+, agent 'e' joins")
    wait_for(lambda: sum(e["kind"] == "start" for e in events(site.out)) == 2, "e to take part")
    assert_ends(site.start("stop", site.url), 0)
    assert_ends(run, 130)
    again = "--resume", "--set=changes=[]", "--set=clock.pace=0"
    assert_ends(site.start("run", "run.yaml", "--out=out", *again), 0, "converged")
    assert_pasting_repeats_it(site, [*PATH, "ce"])


def test_with_certificates_an_agent_that_was_given_up_joins_again(site):
    site.env = {}
    recovery = {"on_loss": "continue", "loss_timeout": 10}
    sections = {"stop": {"tolerance": 0}, "clock": {"pace": 0.05}, "recovery": recovery}
    write_run(site.folder, topology=[["a", "b"]], problem={"kind": "quadratic"}, **sections)
    assert_ends(site.start("certs", "run.yaml", "--join=c"), 0, "agent-c")
    site.coordinator("--certs=certs/coordinator")
    _, lost = (site.agent(name, f"--certs=certs/agent-{name}") for name in "ab")
    site.wait_for_event("start")
    lost.kill()
    site.wait_for_event("change")
    again = site.agent("b", "--certs=certs/agent-b")
    wait_for(lambda: "waits until it is admitted" in again.output, "b to say that it waits")
    change(site, "--join=b", "--links=a", "--certs=certs/agent-c", says="agent 'b' joins")
    wait_for(lambda: sum(e["kind"] == "start" for e in events(site.out)) == 3, "b to take part")
