"""Who gets a link and who is told why not, with and without TLS, on real loopback sockets."""

import asyncio
import socket
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import pytest
import uvloop
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import InvalidStatus

from node_service.actions import Connect
from node_service.peers import Peers
from protocol import handshake, listener
from protocol.address import Address, SetupError, bind
from protocol.dial import DialError, HungUp, NobodyThere, Refused, dial
from protocol.handshake import Claim
from protocol.limits import HANDSHAKE_BYTES_MAX
from protocol.listener import Listener
from protocol.messages import Neighbour
from protocol.security import Certificates, Credentials, agent_party
from proxmesh.security.certs import issue_all, party_folder

A, B, C = map(agent_party, "abc")
A_TO_B = Claim(A, B, run="run")
TOKEN = Credentials(token="the secret")


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    """Credentials by party and by authority."""
    root = tmp_path_factory.mktemp("certs")
    for authority in ("ours", "other"):
        issue_all(root / authority, "abc", days=1, renew=False)

    def credentials(party, authority="ours"):
        return Credentials(certificates=Certificates.within(party_folder(root / authority, party)))

    return credentials


@asynccontextmanager
async def echo(own, host="127.0.0.1", admit=None):
    """Agent b, which sends back what it gets. Yields its address."""
    links = []

    def take_over(link):
        links.append(link)
        link.start(link.send, 2**22)

    async def admit_all(_):
        return take_over

    server = Listener(B, own, admit or admit_all)
    listening = bind(Address(host=host, port=0))
    await server.listen(listening)
    try:
        yield Address.of(listening)
    finally:
        server.close()
        for link in links:
            link.abort("the test is over")


async def echoes(address, own, data=b"hello"):
    link = await dial(address, A_TO_B, own)
    answer = asyncio.get_running_loop().create_future()
    link.start(answer.set_result, 2**22)
    link.send(data)
    try:
        return await answer == data
    finally:
        link.abort("done")


async def closed_by_peer(reader):
    with suppress(ConnectionError):
        await reader.read()
    return True


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
@pytest.mark.parametrize("secure", [False, True], ids=["token", "tls"])
def test_many_links_at_once_carry_large_messages(run, secure, tls):
    async def main():
        async with echo(tls(B) if secure else TOKEN) as address:
            own, data = tls(A) if secure else TOKEN, bytes(range(256)) * 2000
            return await asyncio.gather(*(echoes(address, own, data) for _ in range(20)))

    assert run(main()) == [True] * 20


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
async def test_ipv6(tls):
    async with echo(tls(B), "::1") as address:
        assert str(address).startswith("[::1]:")
        assert await echoes(Address.parse(f"wss://{address}"), tls(A))


@pytest.mark.parametrize("token", ["", "another secret"])
async def test_a_wrong_token_is_refused_and_neither_is_logged(token, caplog):
    async with echo(TOKEN) as address:
        with pytest.raises(Refused, match="the token is wrong or missing") as refusal:
            await dial(address, A_TO_B, Credentials(token=token))
        assert await echoes(address, TOKEN)
    assert "secret" not in caplog.text + str(refusal.value) + repr(TOKEN)


async def test_a_listener_must_prove_the_token_too():
    requests = []

    async def note(connection):
        requests.append(connection.request.serialize())

    async with serve(note, "127.0.0.1", 0) as server:
        with pytest.raises(Refused, match="does not know the token"):
            await dial(Address.of(server.sockets[0]), A_TO_B, TOKEN)
    assert requests
    assert b"secret" not in requests[0]


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_each_wrong_certificate_is_named(run, tls):
    foreign = replace(tls(A, "other").certificates, authority=tls(A).certificates.authority)
    cases = [
        (tls(B), tls(A, "other"), Refused, "not valid under our CA"),
        (tls(B), tls(C), Refused, "agent 'a' must show its own certificate.*that of agent 'c'"),
        (tls(C), tls(A), Refused, "certificate of agent 'c', not of agent 'b'"),
        (tls(B), Credentials(), Refused, "showed no certificate; give it --certs"),
        (Credentials(), tls(A), Refused, "does not answer in TLS"),
        (tls(B), Credentials(certificates=foreign), HungUp, "closed the connection"),
        (replace(tls(B), token="x"), tls(A), Refused, "the token is wrong"),
    ]

    async def main():
        for theirs, own, kind, cause in cases:
            async with echo(theirs) as address:
                with pytest.raises(kind, match=cause):
                    await dial(address, A_TO_B, own)

    run(main())


async def test_another_protocol_version(monkeypatch):
    path = A_TO_B.path().replace(f"version={handshake.VERSION}", "version=99")
    monkeypatch.setattr(Claim, "path", lambda _: path)
    async with echo(TOKEN) as address:
        with pytest.raises(Refused, match=r"protocol version '99'.*same release"):
            await dial(address, A_TO_B, TOKEN)


async def test_an_address_of_the_wrong_agent_or_of_nobody():
    async with echo(TOKEN) as address:
        with pytest.raises(Refused, match="belongs to agent 'b', not agent 'c'"):
            await dial(address, Claim(A, C), TOKEN)
    with pytest.raises(NobodyThere, match=f"nobody listens at {address}"):
        await dial(address, A_TO_B, TOKEN)


async def test_a_peer_link_is_bound_to_the_run_and_to_a_neighbour():
    linked = []

    class Events:
        on_linked = staticmethod(lambda neighbour, link: linked.append(neighbour))
        on_unlinked = staticmethod(lambda *_: None)
        on_frame = staticmethod(lambda *_: None)

    peers = Peers("b", TOKEN, Events())
    async with echo(TOKEN, admit=peers.admit) as address:
        neighbour = Neighbour(id="a", index=0, degree=1, address=address)
        peers.connect(Connect("run", 1, (neighbour,), 100))
        for claim in (replace(A_TO_B, run="earlier"), replace(A_TO_B, source=C)):
            with pytest.raises(DialError, match="not known here as a neighbour in that run"):
                await dial(address, claim, TOKEN)
        assert not linked
        (await dial(address, A_TO_B, TOKEN)).abort("done")
        peers.close()
    assert linked == ["a"]


async def test_a_web_page_cannot_open_a_link_even_where_no_token_is_set():
    async with echo(Credentials()) as address:
        with pytest.raises(InvalidStatus, match="403"):
            await connect(f"ws://{address}{A_TO_B.path()}", origin="http://page.test", proxy=None)


@pytest.mark.parametrize("opening", [b"", b"GET /", b"\x16\x03\x01"], ids=["mute", "http", "tls"])
async def test_strangers_are_bounded_in_number_and_lock_nobody_out(opening, tls, monkeypatch):
    monkeypatch.setattr(listener, "UNAUTHENTICATED_MAX", 4)
    monkeypatch.setattr(listener, "HANDSHAKE_SECONDS_MAX", 600)
    async with echo(tls(B)) as address:
        strangers = []
        for _ in range(10):
            strangers.append(await asyncio.open_connection(address.host, address.port))
            strangers[-1][1].write(opening)
        for reader, _ in strangers[:6]:
            assert await closed_by_peer(reader)
        assert not any(reader.at_eof() for reader, _ in strangers[6:])
        assert await echoes(address, tls(A))
    for reader, writer in strangers:
        assert await closed_by_peer(reader)
        writer.close()


@pytest.mark.parametrize(
    ("opening", "seconds"),
    [
        *((opening, 0.05) for opening in (b"", b"GET /", b"\x16\x03\x01")),
        (b"GET / HTTP/1.1\r\n" + b"A: %b\r\n" % (b"a" * (HANDSHAKE_BYTES_MAX // 4)) * 5, 600),
    ],
    ids=["mute", "http", "tls", "long"],
)
async def test_strangers_are_bounded_in_time_and_size(opening, seconds, tls, monkeypatch):
    monkeypatch.setattr(listener, "HANDSHAKE_SECONDS_MAX", seconds)
    async with echo(tls(B)) as address:
        reader, writer = await asyncio.open_connection(address.host, address.port)
        writer.write(opening)
        assert await asyncio.wait_for(closed_by_peer(reader), 60)
        writer.close()


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("hub", "hub:7700"),
        ("ws://Hub:80/path", "hub:80"),
        (":9", "127.0.0.1:9"),
        ("[::]:0", "[::]:0"),
    ],
)
def test_addresses(text, shown):
    assert str(Address.parse(text, 7700)) == shown


@pytest.mark.parametrize("text", ["", "::1", "a:b", "a:70000", "a b:1", "ws://me:hush@hub:1"])
def test_what_is_no_address(text):
    with pytest.raises(SetupError, match="write HOST:PORT") as error:
        Address.parse(text)
    assert "hush" not in str(error.value)


def test_only_loopback_needs_no_credentials(tls):
    for host in ("127.0.0.1", "127.0.0.9", "::1", "localhost"):
        Credentials().check_listening(Address(host=host, port=1))
    for host in ("0.0.0.0", "::", "hub"):
        address = Address(host=host, port=1)
        for enough in (TOKEN, tls(A), Credentials(insecure=True)):
            enough.check_listening(address)
        with pytest.raises(SetupError, match="--insecure"):
            Credentials().check_listening(address)
