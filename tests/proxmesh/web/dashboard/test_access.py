"""Who may look at a run and press its buttons."""

import socket
import stat
from urllib.parse import quote, urlsplit

import pytest
from websockets.datastructures import Headers
from websockets.exceptions import InvalidStatus
from websockets.http11 import Request

from coordinator.viewers import Gate, token_key
from protocol.address import Address
from protocol.handshake import Rejection
from protocol.security import Credentials
from proxmesh.web.dashboard.access import KEY_FILE, URL_VARIABLE
from proxpda.errors import InputError
from tests.proxmesh.web.dashboard.stage import TOKEN, Stage, get, heard, viewer

GUARDED = ("/", "/status", "/metrics", "/report.html")


@pytest.fixture
def stage(tmp_path):
    stage = Stage(tmp_path)
    stage.simulation.run()
    return stage


async def statuses(link, query="", **headers):
    return {(await get(link, f"{path}?{query}", **headers)).status for path in GUARDED}


async def refusal(link, **options):
    with pytest.raises(InvalidStatus) as caught:
        await viewer(link, **options)
    return caught.value.response.status_code


async def test_loopback_needs_no_key(stage):
    async with stage.dashboard() as link:
        assert "key" not in link
        assert await statuses(link) == {200}
        assert await statuses(link, Host=f"localhost:{urlsplit(link).port}") == {200}
        assert (await get(link, "/state/viewer-key")).status == 404


@pytest.mark.parametrize("origin", ["http://other.test", "http://127.0.0.1:1", "null"])
async def test_another_sites_page_is_refused(stage, origin):
    async with stage.dashboard() as link:
        assert await statuses(link, Origin=origin) == {403}
        assert await refusal(link, origin=origin) == 403
        async with viewer(link, origin=link.rstrip("/")) as own:
            await heard(own, "update")


@pytest.mark.parametrize("host", ["other.test", "127.0.0.1.other.test", "other.test@127.0.0.1"])
async def test_another_sites_name_for_loopback_is_refused(stage, host):
    async with stage.dashboard() as link:
        assert await statuses(link, Host=host, Origin=f"http://{host}") == {401}


async def test_the_page_cannot_be_framed_or_loaded_by_others(stage):
    async with stage.dashboard() as link:
        headers = (await get(link)).headers
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert headers["Cross-Origin-Resource-Policy"] == "same-origin"
    assert "Access-Control-Allow-Origin" not in headers


@pytest.mark.parametrize("host", ["0.0.0.0", "192.0.2.7", "::"])
def test_beyond_loopback_only_a_key_or_a_certificate_opens(host):
    gate = Gate(Address(host=host, port=80), ("right", token_key(Credentials())))

    def ask(path, certified=None):
        gate.check(Request(path, Headers(Host="127.0.0.1")), certified)

    ask("/?key=right")
    ask("/", "agent:a")
    for path in ("/", "/?key=", "/?key=wrong", "/?key=%ff"):
        with pytest.raises(Rejection, match="viewer key"):
            ask(path)


async def test_behind_a_proxy_the_link_is_needed_and_is_not_the_token(stage, monkeypatch):
    async with stage.dashboard() as direct:
        pass
    monkeypatch.setenv(URL_VARIABLE, "https://Lab.test:443/mesh/")
    async with stage.dashboard(listen=urlsplit(direct).netloc) as link:
        base, key = link.split("?key=")
        assert base == "https://Lab.test:443/mesh/"
        assert await statuses(direct) == {401}
        assert await refusal(direct) == 401
        assert await statuses(direct, f"key={quote(TOKEN)}") == {401}
        assert await statuses(direct, f"key={key}", Origin="https://lab.test") == {200}
        assert await statuses(direct, f"key={key}", Origin="https://other.test") == {403}
        assert await statuses(direct, Authorization=f"Bearer {key}") == {200}
        assert (await get(direct, "/health")).status == 200
        async with viewer(f"{direct}?key={key}", origin="https://lab.test") as own:
            await heard(own, "update")
    assert key not in (TOKEN, token_key(Credentials(token=TOKEN)))
    assert stat.S_IMODE((stage.folder.state / KEY_FILE).stat().st_mode) == 0o600
    for path in stage.folder.path.glob("*.*"):
        assert key.encode() not in path.read_bytes()


async def test_the_link_outlives_the_coordinator_but_fits_no_other_run(stage, monkeypatch):
    monkeypatch.setenv(URL_VARIABLE, "http://lab.test")
    links = []
    for each in (stage, stage, Stage(stage.folder.path / "other")):
        async with each.dashboard() as link:
            links.append(link)
    assert links[0] == links[1] != links[2]


async def test_bad_settings_are_named(stage, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        taken = str(Address.of(busy))
        for listen, said in ((taken, "already in use"), ("a:b:c", "not an address")):
            with pytest.raises(InputError, match=f"--dashboard-listen.*{said}"):
                await stage.dashboard(listen=listen).__aenter__()
    monkeypatch.setenv(URL_VARIABLE, "lab.test")
    with pytest.raises(InputError, match=URL_VARIABLE):
        await stage.dashboard().__aenter__()
