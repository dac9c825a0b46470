"""`proxmesh coordinator` and `proxmesh agent`, started one by one on loopback."""

import re
import select
import time

import pytest

import proxmesh
from protocol.address import Address, bind
from proxmesh import Result
from proxmesh.security.certs import issue_all
from tests.protocol.test_handshake import has_ipv6
from tests.support import assert_same_bits, cli, wait_for, write_run
from tests.system.deploy.runs import hold, write_cancer, write_factory, write_uneven_shards
from tests.system.deploy.site import ANYWHERE, SECRET, assert_ends

PATH = [["a", "b"], ["b", "c"]]


def test_own_files_with_tls_and_a_token_behind_a_proxy_setting(site):
    write_uneven_shards(site.folder)
    run = write_run(site.folder, topology=PATH, problem={"kind": "logistic", "label": "target"})
    issue_all(site.folder / "certs", "abc", days=1, renew=False)
    listen = "[::1]:0" if has_ipv6() else ANYWHERE
    with bind(ANYWHERE) as proxy:
        for name in ("HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "ws_proxy", "wss_proxy"):
            site.env[name] = f"http://{Address.of(proxy)}"
        parties = [site.coordinator("--certs=certs/coordinator", listen=listen)]
        assert site.url.startswith("wss://")
        for agent in "abc":
            own = f"--data={agent}.csv", f"--certs=certs/agent-{agent}", f"--listen={listen}"
            parties.append(site.agent(agent, *own))
        for party in parties:
            assert_ends(party, 0, "converged")
        assert not select.select([proxy], [], [], 0)[0]

    result = Result.load(site.out)
    clean = proxmesh.run(run, backend="sim", overrides=["problem.data='{agent}.csv'"])
    assert_same_bits(result, clean)
    assert result.details["rows"] == 569
    assert result.details["evaluation"] == clean.details["evaluation"]
    models = [path.read_bytes() for path in site.folder.rglob("model.json")]
    assert models == [clean.model.file.text()] * 4
    assert Result.load(site.folder / "runs" / "agent-b").x.tobytes() == result.x[1].tobytes()
    for path in site.folder.rglob("*"):
        assert not path.is_file() or SECRET.encode() not in path.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["coordinator", "run.yaml", "--listen=0.0.0.0:0"], "PROXMESH_TOKEN.*--insecure"),
        (["coordinator", "run.yaml", "--listen={taken}"], "already in use"),
        (["agent", "--coordinator={taken}", "--id=a", "--listen=0.0.0.0:0"], "--insecure"),
        (["agent", "--coordinator={taken}", "--id=a", "--listen={taken}"], "already in use"),
        (["agent", "--coordinator=wss://{taken}", "--id=a"], "give --certs"),
        (["agent", "--coordinator={taken}", "--id=z", "--share-of=run.yaml"], "no agent 'z'"),
    ],
)
def test_what_cannot_start_says_why(arguments, cause, tmp_path):
    write_run(tmp_path, topology=PATH, problem={"kind": "quadratic"})
    with bind(ANYWHERE) as taken:
        words = [word.format(taken=Address.of(taken)) for word in arguments]
        done = cli(*words, cwd=tmp_path, env={"PROXMESH_TOKEN": ""})
    assert done.returncode == 2
    assert re.search(cause, done.stderr), done.stderr


@pytest.mark.slow
def test_agents_that_do_not_belong_leave_a_running_run_unharmed(site):
    write_uneven_shards(site.folder)
    write_cancer(site.folder / "narrow.csv", slice(400, None), (0, 1, 30))
    problem = {"kind": "logistic", "label": "target", "data": "{agent}.csv"}
    sections = {"faults": [hold("c", at_round=15)], "recovery": {"loss_timeout": 200}}
    run = write_run(site.folder, topology=PATH, problem=problem, **sections)
    issue_all(site.folder / "certs", "a", days=1, renew=False)
    coordinator, willing = site.coordinator(), "--allow-faults"
    agents = {agent: site.agent(agent, f"--data={agent}.csv", willing) for agent in "abc"}
    site.wait_for_event("pause")
    agents["c"].kill_all()  # The run now waits for it, however long the strangers take.

    elsewhere = "--out=stranger"
    strangers = {
        "the token is wrong": site.agent("a", elsewhere, PROXMESH_TOKEN="guess"),
        "does not answer in TLS": site.agent("a", elsewhere, "--certs=certs/agent-a"),
        "another dimension": site.agent("c", elsewhere, "--data=narrow.csv", willing),
    }
    for cause, stranger in strangers.items():
        assert_ends(stranger, 2, cause)
    assert_ends(site.agent("c", "--data=c.csv"), 2, "injects faults.*--allow-faults")
    site.agent("c", "--data=c.csv", willing)
    assert_ends(coordinator, 0, "converged")
    clean = proxmesh.run(run, backend="sim", overrides=["faults=[]"])
    assert_same_bits(Result.load(site.out), clean)


def test_another_dimension_at_the_start_is_named(site):
    problem = write_factory(site.folder, {"a": [1, 2], "b": [3, 4], "c": [5, 6, 7]})
    write_run(site.folder, topology=PATH, problem={"kind": problem["kind"]})
    parties = [site.coordinator()]
    parties += [site.agent(agent, f"--factory={problem['factory']}") for agent in "abc"]
    for party in parties:
        assert_ends(party, 2, "agent 'c' has a consensus problem of dimension 3")


def test_one_reachable_end_is_enough_for_an_edge(site):
    write_run(site.folder, topology="path:2", problem={"kind": "quadratic"})
    coordinator = site.coordinator()
    site.agent("0")
    site.agent("1", f"--advertise={site.url}")
    assert_ends(coordinator, 0, "converged")


@pytest.mark.slow
def test_an_edge_whose_addresses_both_lead_astray_is_named(site):
    write_run(site.folder, topology="path:2", problem={"kind": "quadratic"})
    coordinator = site.coordinator()
    nobody = site.vacant_address()
    agents = site.agent("0", f"--advertise={nobody}"), site.agent("1", f"--advertise={site.url}")
    for party in (coordinator, *agents):
        assert_ends(party, 5, "belongs to the coordinator, not agent '1'.*nobody listens at")


def test_an_agent_that_never_comes_is_named(site):
    recovery = {"join_timeout": 0.2}
    write_run(site.folder, topology=PATH, problem={"kind": "quadratic"}, recovery=recovery)
    assert_ends(site.coordinator(), 5, "agents 'a', 'b', 'c' did not join within 0.2 s")


@pytest.mark.slow
def test_a_coordinator_may_start_twenty_seconds_late(site):
    write_run(site.folder, topology="path:2", problem={"kind": "quadratic"})
    site.url = site.vacant_address()
    agents = [site.agent(agent) for agent in "01"]
    wait_for(lambda: all("waiting for the coordinator" in agent.output for agent in agents))
    time.sleep(20)
    for party in (site.coordinator(listen=site.url), *agents):
        assert_ends(party, 0, "converged")
