"""`proxmesh stop`, and who may command a run."""

import re
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from websockets.datastructures import Headers
from websockets.http11 import Request

import proxmesh
from coordinator.operators import Operators
from coordinator.viewers import token_key
from protocol.address import Address
from protocol.commands import CHALLENGE_HEADER, STOP, command_facts
from protocol.handshake import PROOF_HEADER, Rejection
from protocol.security import Credentials
from proxmesh.cli.remote import Answer, Remote, Unanswered
from proxmesh.cli.remote_control import send_command
from proxmesh.cli.status import fetch_status
from proxmesh.security.certs import issue_all
from proxmesh.security.credentials import read_credentials
from proxpda.errors import InputError
from tests.proxmesh.web.dashboard.stage import RUN
from tests.support import assert_same_bits, wait_for, write_run
from tests.system.deploy.runs import paced
from tests.system.deploy.site import SECRET, assert_ends

OWN = Credentials(token=SECRET)


class Direct(Remote):
    """An operator wired straight to `Operators`, which keeps what it is told to do."""

    def __init__(self, operator=OWN, run=OWN):
        super().__init__("ws://127.0.0.1:1", operator)
        self.done = []
        self.operators = Operators(run, {STOP: self.obey, "change": self.obey})

    def obey(self, arguments):
        if "leave" in arguments:
            raise Rejection(HTTPStatus.CONFLICT, "that would split the graph")
        self.done.append(arguments)
        return "done"

    def request(self, method, route, headers):
        request = Request(route, Headers(headers), method)
        reply = self.operators.answer(route[1:].partition("?")[0], request, None)
        return Answer(reply.status, reply.headers, reply.text.encode())

    def signed(self, name, query):
        challenge = self.request("POST", f"/{name}", {}).headers[CHALLENGE_HEADER]
        return {PROOF_HEADER: self.credentials.proof(*command_facts(name, query, challenge))}


def test_a_command_carries_arguments_and_may_be_refused_by_name():
    remote = Direct()
    assert send_command(remote, "change", {"join": "東京 & #1"}) == "done"
    with pytest.raises(InputError, match="refused: that would split the graph"):
        send_command(remote, "change", {"leave": "b"})
    assert [arguments["join"] for arguments in remote.done] == ["東京 & #1"]


@pytest.mark.parametrize(
    ("operator", "run", "cause"),
    [
        (Credentials(), OWN, "the token is wrong or missing"),
        (Credentials(token="guess"), OWN, "the token is wrong or missing"),
        (Credentials(token=token_key(OWN)), OWN, "the token is wrong or missing"),
        (Credentials(), Credentials(), "takes no commands"),
        (Credentials(), Credentials(insecure=True), "takes no commands"),
    ],
)
def test_nobody_commands_without_the_secret(operator, run, cause):
    remote = Direct(operator, run)
    with pytest.raises(InputError, match=cause):
        send_command(remote, STOP)
    assert not remote.done


def test_a_proof_serves_once_for_one_command_and_never_a_web_page():
    remote = Direct()
    proof = remote.signed("change", "join=e")
    assert remote.request("POST", "/change?join=f", proof).status == 401
    assert remote.request("POST", "/stop?join=e", proof).status == 401
    assert remote.request("GET", "/change?join=e", proof).status == 405
    assert remote.request("POST", "/change?join=e", proof | {"Origin": "null"}).status == 403
    assert Direct().request("POST", "/change?join=e", proof).status == 401
    assert [remote.request("POST", "/change?join=e", proof).status for _ in "12"] == [200, 401]
    assert remote.done == [{"join": "e"}]


def test_a_server_that_agrees_to_anything_is_not_believed():
    class Agreeable(BaseHTTPRequestHandler):
        def do_POST(self):
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Agreeable) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(Unanswered, match="is not a coordinator"):
            send_command(Remote(f"ws://{Address.of(server.socket)}", OWN), STOP)


@pytest.mark.slow
def test_a_local_run_stops_and_resumes_to_the_same_bits(site):
    run = write_run(site.folder, **RUN | paced(100_000, 0.02))
    running = site.start("run", run, "--out=out")
    url = wait_for(lambda: re.search(r"status: (\S+\?key=\S+)\s", running.output))[1]
    wait_for(lambda: fetch_status(url, Credentials()).round > 10, "some rounds")
    with pytest.raises(InputError, match="a viewer link only lets you look"):
        send_command(Remote(url, Credentials()), STOP)
    assert_ends(site.start("stop", url), 0, r"stopping after round \d+\n.*--resume")
    stopped = proxmesh.Result.load(site.out)
    assert (stopped.status, len(stopped.agents), stopped.restarts) == ("interrupted", 4, 0)
    assert_ends(running, 130, "an operator has asked to stop")
    limit = [f"stop.max_rounds={stopped.rounds + 20}"]
    resumed = proxmesh.run(run, out=site.out, resume=True, overrides=limit)
    assert_same_bits(resumed, proxmesh.run(run, backend="sim", overrides=limit))


def test_a_certificate_stops_a_run_that_uses_them(site):
    write_run(site.folder, **RUN)
    for name in ("certs", "others"):
        issue_all(site.folder / name, "0", days=1, renew=False)
    site.env["PROXMESH_TOKEN"] = ""
    coordinator = site.coordinator("--certs=certs/coordinator")
    with pytest.raises(InputError, match="this run uses certificates"):
        send_command(Remote(site.url.replace("wss:", "ws:"), Credentials()), STOP)
    with pytest.raises(Unanswered):
        send_command(Remote(site.url, read_credentials(None, site.folder / "others/agent-0")), STOP)
    assert_ends(site.start("stop", site.url, "--certs=certs/agent-0"), 0)
    assert_ends(coordinator, 130, "interrupted")


@pytest.mark.slow
def test_stop_closes_a_dashboard_that_stays_and_leaves_the_result(site):
    running = site.start("run", write_run(site.folder, **RUN), "--out=out", "--dashboard-stay")
    wait_for(lambda: "stays up" in running.output, "the end")
    link = re.search(r"dashboard: (\S+)", running.output)[1]
    assert_ends(site.start("stop", link), 0, "had already ended as max_rounds")
    assert_ends(running, 0)
    assert_ends(site.start("stop", link), 5, "no coordinator answers")
