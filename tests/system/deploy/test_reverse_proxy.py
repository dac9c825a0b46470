"""A run behind a real nginx, set up as docs/how-to/reverse-proxy.md says."""

import asyncio
import json
import re
import socket

import pytest
import uvloop

import proxmesh
from protocol.address import Address, Url, bind
from protocol.dial import DialError, HungUp, Refused, dial
from protocol.handshake import Claim
from protocol.security import COORDINATOR_PARTY
from proxmesh.security.certs import issue_all
from proxmesh.security.credentials import read_credentials
from tests.support import PATIENCE, assert_same_bits, wait_for, write_run
from tests.system.browser.chromium import browsing, expect, in_chromium
from tests.system.deploy.nginx import CONFIGURATION, Nginx, needs_nginx
from tests.system.deploy.runs import paced, write_uneven_shards
from tests.system.deploy.site import ANYWHERE, Site, assert_ends

#: `proxy_pass` and nothing else: HTTP/1.0, no upgrade, and a Host header that says loopback.
BARE = re.sub(r"^ *proxy_(http_version|set_header).*\n", "", CONFIGURATION, flags=re.M)
UPGRADE = {"Upgrade": "websocket", "Connection": "Upgrade"}


def write_network(folder, **sections):
    write_uneven_shards(folder)
    problem = {"kind": "logistic", "label": "target", "data": "{agent}.csv"}
    return write_run(folder, topology=[["a", "b"]], problem=problem, **sections)


def viewer_link(coordinator):
    return wait_for(lambda: re.search(r"dashboard: (\S+)\s", coordinator.output))[1]


@pytest.fixture(scope="module")
def waiting(tmp_path_factory):
    """An nginx, not yet started, before a coordinator that waits for its agents."""
    with Site(tmp_path_factory.mktemp("site")) as site:
        write_network(site.folder, recovery={"join_timeout": 3600})
        nginx = Nginx(site)
        nginx.link = viewer_link(nginx.from_page("coordinator"))
        yield nginx


@pytest.fixture
def serve(waiting):
    def start(configuration=CONFIGURATION):
        waiting.start(configuration)
        return waiting

    yield start
    waiting.process.kill_all()


@pytest.mark.parametrize(
    ("text", "certified", "expected"),
    [
        ("hub", False, ("hub:7700", "")),
        ("ws://hub/", False, ("hub:7700", "")),
        ("wss://hub", True, ("hub:7700", "")),
        ("wss://hub", False, ("hub:443", "")),
        ("ws://hub/a/b c/", False, ("hub:80", "/a/b%20c")),
        ("wss://[::1]:8443/proxmesh?key=k", False, ("[::1]:8443", "/proxmesh")),
    ],
)
def test_a_urls_port_and_path(text, certified, expected):
    url = Url.read(text, has_certificates=certified)
    assert (str(url), url.prefix) == expected


@needs_nginx
@pytest.mark.parametrize("configuration", [CONFIGURATION, BARE], ids=["manual", "bare"])
def test_a_request_that_looks_local_needs_the_key(configuration, serve):
    nginx = serve(configuration)
    bearer = f"Bearer {nginx.link.partition('?key=')[2]}"
    for path in ("/status", "/metrics", "/dashboard/", "/dashboard/status", "/dashboard/metrics"):
        for headers in ({}, {"Host": "localhost"}, {"Authorization": "Bearer guess"}):
            assert nginx.ask(path, **headers).status == 401, (path, headers)
        assert nginx.ask(path, Authorization=bearer).status == 200, path


@needs_nginx
@pytest.mark.parametrize("configuration", [CONFIGURATION, BARE], ids=["manual", "bare"])
def test_probes_get_an_answer(configuration, serve):
    nginx = serve(configuration)
    for path in ("/health", "/dashboard/health"):
        for headers in ({}, UPGRADE, {"Upgrade": "h2c", "Connection": "Upgrade"}):
            got, head = (nginx.ask(path, method, **headers) for method in ("GET", "HEAD"))
            assert (got.status, json.loads(got.text)) == (200, {"status": "ok"})
            assert (head.status, head.headers["Content-Length"]) == (200, str(len(got.text)))


@needs_nginx
def test_head_gets_no_body_even_without_a_proxy_to_drop_it(waiting):
    for address in (waiting.coordinator, waiting.dashboard):
        with socket.create_connection((address.host, address.port), PATIENCE) as probe:
            probe.sendall(b"HEAD /health HTTP/1.1\r\nHost: probe\r\n\r\n")
            with probe.makefile("rb") as answer:
                head, _, body = answer.read().partition(b"\r\n\r\n")
        assert (head[:12], body) == (b"HTTP/1.1 200", b"")


@needs_nginx
@pytest.mark.slow
def test_status_whether_the_path_is_stripped_or_passed_on(serve):
    nginx = serve(CONFIGURATION.replace(":7700/;", ":7700;"))
    by_link = nginx.site.start("status", nginx.link, PROXMESH_TOKEN="")
    for asking in (nginx.from_page("status"), by_link):
        assert_ends(asking, 0, "absent: 'a', 'b'")
    assert_ends(nginx.site.start("status", nginx.url, PROXMESH_TOKEN=""), 2, "refused the request")


@needs_nginx
@pytest.mark.slow
def test_an_agent_says_what_is_wrong_with_the_proxy(serve):
    nginx = serve(BARE)

    def agent(url, **env):
        return nginx.site.start("agent", f"--coordinator={url}", "--id=a", "--data=a.csv", **env)

    strangers = {
        "did not arrive as a websocket upgrade": agent(nginx.url),
        "is not trusted.*SSL_CERT_FILE": agent(nginx.url, SSL_CERT_FILE="absent.pem"),
        "the token is wrong": agent(nginx.url, PROXMESH_TOKEN="guess"),
        "HTTP 404": agent(f"wss://{nginx.front}/elsewhere/"),
    }
    for cause, stranger in strangers.items():
        assert_ends(stranger, 2, cause)


@needs_nginx
@pytest.mark.slow
def test_a_run_outlasts_errors_and_restarts_of_the_proxy_and_is_stopped_through_it(site):
    run = write_network(site.folder, **paced(100_000, 0.02))
    nginx = Nginx(site)
    nginx.start()
    agents = [nginx.from_page("agent", agent) for agent in "ab"]
    wait_for(lambda: all("HTTP 502" in agent.output for agent in agents), "both agents")
    assert_ends(nginx.from_page("status"), 5, "behind the proxy.*502")
    with bind(ANYWHERE) as mute:
        timing_out = CONFIGURATION.replace("1h;", "100ms;").replace(
            ":7700", f":{mute.getsockname()[1]}"
        )
        unavailable = CONFIGURATION.replace("proxy_pass http://127.0.0.1:7700/", "return 503")
        for status, configuration in ((503, unavailable), (504, timing_out)):
            nginx.process.kill_all()
            nginx.start(configuration)
            wait_for(lambda status=status: nginx.count(status) >= 6, f"answers of {status}")

    coordinator = nginx.from_page("coordinator")
    key = viewer_link(coordinator).partition("?")[2]

    def rounds():
        return json.loads(nginx.ask(f"/status?{key}").text)["round"]

    for _ in range(2):
        nginx.process.kill_all()
        nginx.start()
        goal = rounds() + 20
        wait_for(lambda goal=goal: rounds() >= goal, "more rounds")
    assert_ends(nginx.from_page("stop"), 0, "stopping after round")
    reached = proxmesh.Result.load(site.folder / "results").rounds
    for party in (coordinator, *agents):
        assert_ends(party, 130, "interrupted")

    limit = f"stop.max_rounds={reached + 20}"
    resuming = "run.yaml", f"--listen={nginx.coordinator}", "--out=results", "--resume"
    parties = [site.start("coordinator", *resuming, f"--set={limit}")]
    parties += [nginx.from_page("agent", agent) for agent in "ab"]
    for party in parties:
        assert_ends(party, 0)
    clean = proxmesh.run(run, backend="sim", overrides=[limit])
    assert_same_bits(proxmesh.Result.load(site.folder / "results"), clean)


@needs_nginx
@in_chromium[0]
@in_chromium[1]
async def test_the_dashboard_in_chromium_whose_pages_cannot_stop_the_run(site):
    write_network(site.folder, **paced(100_000, 0.05))
    nginx = Nginx(site)
    elsewhere = 'location = /elsewhere { default_type text/html; return 200 "<p>Hi"; }\n'
    nginx.start(CONFIGURATION.replace("location /proxmesh/ ", f"{elsewhere}location /proxmesh/ "))
    coordinator = nginx.from_page("coordinator")
    for agent in "ab":
        nginx.from_page("agent", agent)
    link = viewer_link(coordinator)
    assert link.startswith(f"https://{nginx.front}/proxmesh/dashboard/?key=")
    async with browsing(ignore_https_errors=True) as page:
        await page.goto(f"https://{nginx.front}/elsewhere")
        post = "(url) => fetch(url, { method: 'POST' }).then((answer) => answer.status)"
        for path in ("stop", "dashboard/stop"):
            assert await page.evaluate(post, f"/proxmesh/{path}?{link.partition('?')[2]}") == 403
        await page.goto(link)
        await expect(page.locator("#phase")).to_have_text("running")
        await expect(page.locator("[data-agent]")).to_have_count(2)
        assert_ends(site.start("stop", link), 0)
        await expect(page.locator("#phase")).to_have_text("interrupted")


@pytest.mark.parametrize("kind", ["plain", "token", "certificates"])
def test_a_tcp_proxy_with_nobody_behind_it_is_waited_out(kind, tmp_path, caplog):
    """It accepts and closes at once, which on uvloop may come before TLS begins."""
    issue_all(tmp_path, "a", days=1, renew=False)
    own = read_credentials(None, tmp_path / "agent-a" if kind == "certificates" else None)

    async def dial_often():
        with bind(ANYWHERE) as listening:
            url = Url(**Address.of(listening).model_dump(), secure=kind != "plain")
            asyncio.get_running_loop().add_reader(listening, lambda: listening.accept()[0].close())
            for _ in range(50):
                with pytest.raises(DialError) as raised:
                    await dial(url, Claim("agent:a", COORDINATOR_PARTY), own)
                assert not isinstance(raised.value, Refused | HungUp)

    uvloop.run(dial_often())
    assert not caplog.records
