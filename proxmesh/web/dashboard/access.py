"""The viewer link. Its key and port are kept with the run, so it outlives the coordinator."""

import logging
import os
import secrets
import socket
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from coordinator.viewers import KEY_PARAMETER, Gate, token_key
from protocol.address import LOOPBACK, Address, SetupError, bind
from protocol.security import Credentials
from proxmesh.results.folder import RunFolder
from proxmesh.security.credentials import read_credentials
from proxpda.errors import InputError
from proxpda.wording import quoted

log = logging.getLogger(__name__)

URL_VARIABLE = "PROXMESH_DASHBOARD_URL"
KEY_FILE, PORT_FILE = "viewer-key", "dashboard-port"


class Access:
    def __init__(self, folder: RunFolder, credentials: Credentials) -> None:
        self._state = folder.state
        # Drawn at random: a key derived from the token would let viewers test guesses at it.
        self._key = _recall(self._state / KEY_FILE)
        if not self._key:
            self._key = secrets.token_urlsafe(18)
            _remember(self._state / KEY_FILE, self._key)
        # A launcher draws its own token, but one in the environment still guards the view.
        users = credentials if credentials.from_user else read_credentials(None)
        self._keys = self._key, token_key(credentials), token_key(users)
        self._trusts_loopback = not users.from_user
        #: What an operator must prove.
        self.users_credentials = users

    def gate(self, listening: socket.socket, public_url: str | None = None) -> Gate:
        origin = _origin(public_url) if public_url else None
        return Gate(Address.of(listening), self._keys, origin, self._trusts_loopback)

    def listen(self, where: str | None) -> socket.socket:
        """The dashboard's socket. Where any port will do, it takes the one that it had before."""
        try:
            address = Address.parse(where or LOOPBACK)
            if address.port:
                return bind(address)
            with suppress(ValueError):
                return bind(Address(host=address.host, port=int(_recall(self._state / PORT_FILE))))
            listening = bind(address)
        except SetupError as error:
            raise InputError(f"--dashboard-listen: {error}") from None
        _remember(self._state / PORT_FILE, str(Address.of(listening).port))
        return listening

    def link(self, listening: socket.socket, public_url: str | None, route: str = "/") -> str:
        address = Address.of(listening)
        shown = Address(host=LOOPBACK, port=address.port) if address.is_wildcard else address
        base = (public_url or f"http://{shown}").rstrip("/")
        is_open = self.gate(listening, public_url).is_open
        return f"{base}{route}" if is_open else f"{base}{route}?{KEY_PARAMETER}={self._key}"

    def announce(self, listening: socket.socket) -> None:
        """Log a URL that suits `proxmesh status`, `proxmesh stop` and curl alike."""
        url = self.link(listening, None, "/status")
        log.info("status: %s", url, extra={"fields": {"status_url": url}})


def public_url() -> str | None:
    """Where browsers find the dashboard, if a proxy or a published port stands between."""
    url = os.environ.get(URL_VARIABLE, "").strip()
    if not url:
        return None
    with suppress(ValueError):
        if urlsplit(url).scheme in ("http", "https") and Address.parse(url):
            return url
    raise InputError(f"{URL_VARIABLE} is {quoted(url)}; give a URL such as http://localhost:8080")


def _origin(url: str) -> str:
    """As a browser writes it: in lower case, and without the scheme's own port."""
    scheme, host, *_ = urlsplit(url.lower())
    return f"{scheme}://{host.removesuffix(':443' if scheme == 'https' else ':80')}"


def _recall(path: Path) -> str:
    try:
        return path.read_text().strip()
    except (OSError, ValueError):
        return ""


def _remember(path: Path, value: str) -> None:
    """If it cannot be written, the link holds only until the coordinator ends."""

    def privately(name: str, flags: int) -> int:
        return os.open(name, flags, 0o600)

    with suppress(OSError), open(path, "w", opener=privately) as file:
        file.write(value + "\n")
