"""A run across network namespaces, each party with an address of its own, and TLS on."""

import pytest

import proxmesh
from proxmesh import Result
from proxmesh.security.certs import issue_all
from tests.support import assert_same_bits, events, wait_for, write_run
from tests.system.deploy.namespaces import SUBNET, hosts
from tests.system.deploy.runs import paced, write_uneven_shards
from tests.system.deploy.site import assert_ends

pytestmark = pytest.mark.slow

EVERYWHERE = "--listen=0.0.0.0:0"


@pytest.fixture
def on():
    with hosts("hub", "a", "b", "c", needs=["nft"]) as made:
        yield made


def start_hub(site, on):
    site.env = {}
    issue_all(site.folder / "certs", "abcz", days=1, renew=False)
    listen = f"{on['hub'].address}:0"
    return site.coordinator("--certs=certs/coordinator", listen=listen, on=on["hub"])


def test_silent_partitions_and_strangers_leave_the_same_bits(on, site):
    write_uneven_shards(site.folder)
    run = write_run(
        site.folder,
        topology=[["a", "b"], ["b", "c"]],
        problem={"kind": "logistic", "label": "target"},
        recovery={"loss_timeout": 200},
        **paced(600, 0),
    )
    # Counted in bytes, a partition falls in mid-run however slow the machine is.
    on["b"].silence(f"ip {{other}} {on['a'].address}", after_bytes=30_000)
    hub, agents = start_hub(site, on), {}
    for agent in "abc":
        own = f"--data={agent}.csv", f"--certs=certs/agent-{agent}"
        agents[agent] = site.agent(agent, *own, EVERYWHERE, on=on[agent])
    site.wait_for_event("start")

    # The run stands at the silent edge for as long as these take.
    issue_all(site.folder / "other", "a", days=1, renew=False)
    strangers = {
        "not valid under our CA": ("a", "--certs=other/agent-a"),
        "duplicate id": ("b", "--certs=certs/agent-b", "--data=b.csv"),
    }
    for cause, words in strangers.items():
        assert_ends(site.agent(*words, "--out=stranger", on=on["c"]), 2, cause)
    unadmitted = site.agent("z", "--certs=certs/agent-z", "--out=stranger", "--wait=2", on=on["c"])
    assert_ends(unadmitted, 5, "'z' is not a member.*'a', 'b', 'c'")
    wait_for(on["b"].lost_dials, "the ends to notice their silent edge")

    # The edge heals, some rounds pass, and then b is cut off from all.
    on["b"].silence(f"ip {{other}} {SUBNET}.0/24", after_bytes=60_000)
    wait_for(lambda: "lost the coordinator" in agents["b"].output, "b to notice")
    on["b"].heal()

    for party in (hub, *agents.values()):
        assert_ends(party, 0, "ran the 600 rounds")
    result = Result.load(site.out)
    clean = proxmesh.run(run, backend="sim", overrides=["problem.data='{agent}.csv'"])
    assert_same_bits(result, clean)
    assert (result.restarts, result.lost) == (0, ())
    assert 0 < next(e["round"] for e in events(site.out) if e["kind"] == "disconnect") < 600


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ([], r"nobody listens at 127\.0\.0\.1.*--listen and --advertise"),
        ([EVERYWHERE, f"--advertise={SUBNET}.99"], rf"{SUBNET}\.99.*--listen and --advertise"),
    ],
    ids=["left on loopback", "no such host"],
)
def test_agents_that_cannot_reach_each_other_are_told_what_to_give(more, cause, on, site):
    write_run(site.folder, topology=[["a", "b"]], problem={"kind": "quadratic"})
    parties = [start_hub(site, on)]
    parties += [site.agent(id_, f"--certs=certs/agent-{id_}", *more, on=on[id_]) for id_ in "ab"]
    for party in parties:
        assert_ends(party, 5, cause)
