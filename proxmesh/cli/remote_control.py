"""Send an operator's command to a live coordinator. `protocol.commands` describes the exchange."""

import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import urlencode

from protocol.commands import CHALLENGE_HEADER, command_facts, reply_facts
from protocol.handshake import PROOF_HEADER
from protocol.limits import TEXT_CHARS_MAX
from proxmesh.cli.remote import Gone, Remote, Unanswered
from proxmesh.cli.status import status_of
from proxpda.errors import InputError

#: The first only fetches a challenge, and another operator may use one up before we do.
_REQUESTS_MAX = 5
_END_SECONDS_MAX = 60.0
_POLL_SECONDS = 0.2


def send_command(remote: Remote, name: str, arguments: Mapping[str, str] | None = None) -> str:
    """The coordinator's reply. Raises `InputError` if it refuses, and else `Unanswered`."""
    own, challenge = remote.credentials, ""
    query = urlencode({**(arguments or {}), "nonce": secrets.token_urlsafe()})
    for _ in range(_REQUESTS_MAX):
        proof = {PROOF_HEADER: own.proof(*command_facts(name, query, challenge))}
        answer = remote.request("POST", f"/{name}?{query}", proof if challenge else {})
        offered = answer.headers.get(CHALLENGE_HEADER, "")
        if answer.status != HTTPStatus.UNAUTHORIZED or offered in ("", challenge):
            break
        challenge = offered
    text = answer.body.decode(errors="replace")
    facts = reply_facts(name, query, challenge, text)
    proved = own.proves(answer.headers.get(PROOF_HEADER, ""), *facts)
    if proved and answer.status == HTTPStatus.OK:
        return text.strip()
    if proved or offered:
        raise InputError(
            f"the coordinator at {remote.address} refused: {text[:TEXT_CHARS_MAX].strip()}"
        )
    raise remote.stranger(answer)


def wait_for_end(remote: Remote) -> None:
    """Return once a coordinator that is stopping has left, which it does after its last write."""
    remote.viewer_key = ""  # One in the URL may be stale; the operator's own secret will do.
    deadline = time.monotonic() + _END_SECONDS_MAX
    while time.monotonic() < deadline:
        with suppress(Unanswered):  # It may be busy writing.
            try:
                if status_of(remote).phase not in ("collecting", "done"):
                    return  # Another coordinator has taken its place.
            except Gone:
                return
        time.sleep(_POLL_SECONDS)
    raise Unanswered(
        f"the coordinator at {remote.address} agreed to stop, but has not left within "
        f"{_END_SECONDS_MAX:g} s; see its log"
    )
