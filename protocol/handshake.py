"""What a dialler claims in its HTTP request, and how each side proves who it is."""

from dataclasses import asdict, dataclass
from http import HTTPStatus
from urllib.parse import parse_qsl, urlencode

from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from protocol.limits import VERSION
from protocol.security import Credentials, describe

LINK_PATH = "/link"
PROOF_HEADER = "Proxmesh-Proof"


class Rejection(Exception):
    """A link is not opened. Only `SERVICE_UNAVAILABLE` tells the dialler to try again."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True)
class Claim:
    """Who dials whom. A link between agents also names the run, and any other the incarnation."""

    source: str
    target: str
    run: str = ""
    incarnation: str = ""
    #: A second link, which carries an agent's heartbeats while a long step blocks the first.
    standby: str = ""

    def path(self) -> str:
        return f"{LINK_PATH}?{urlencode({'version': VERSION, **asdict(self)})}"


def header(headers: Headers, name: str) -> str:
    """A header's value; empty if it is absent or repeated."""
    values = headers.get_all(name)
    return values[0] if len(values) == 1 else ""


def route_of(request: Request) -> str:
    """The path's last part, such as `/status`: a proxy may strip its prefix or pass it on."""
    return "/" + request.path.partition("?")[0].rpartition("/")[2]


def query_of(request: Request) -> str:
    return request.path.partition("?")[2]


def fit_to_method(request: Request, response: Response) -> Response:
    """HEAD gets the headers of GET, and no body."""
    if request.method == "HEAD":
        response.body = b""
    return response


def proof_facts(side: str, request: Request) -> tuple[str, ...]:
    """What a proof covers: the whole claim, and the key that is drawn for each connection."""
    claim = f"{LINK_PATH}?{query_of(request)}"  # A proxy may change what stands before it.
    return side, claim, header(request.headers, "Sec-WebSocket-Key")


def authenticate(request: Request, certified: str | None, me: str, own: Credentials) -> Claim:
    """The dialler's claim, once proved. `certified` is the party that its certificate names."""
    if "Origin" in request.headers:
        raise Rejection(HTTPStatus.FORBIDDEN, "a web page cannot open a link")
    query = dict(parse_qsl(query_of(request)))
    if query.get("version") != str(VERSION):
        raise Rejection(
            HTTPStatus.UPGRADE_REQUIRED,
            f"the dialler speaks protocol version {query.get('version', 'none')[:20]!r} and this "
            f"end speaks {VERSION}; install the same release of proxmesh everywhere",
        )
    if not own.proves(header(request.headers, PROOF_HEADER), *proof_facts("dial", request)):
        raise Rejection(
            HTTPStatus.UNAUTHORIZED,
            "the token is wrong or missing; give every process of the run the same "
            "PROXMESH_TOKEN or --token-file",
        )
    claim = Claim(**{name: query.get(name, "") for name in Claim.__dataclass_fields__})
    if own.certificates is not None and certified != claim.source:
        shown = "no certificate" if certified is None else f"that of {describe(certified)}"
        raise Rejection(
            HTTPStatus.UNAUTHORIZED,
            f"{describe(claim.source)} must show its own certificate, and showed {shown}; "
            "give it --certs with the folder that `proxmesh certs` wrote for it",
        )
    if claim.target != me:
        raise Rejection(
            HTTPStatus.MISDIRECTED_REQUEST,
            f"this address belongs to {describe(me)}, not {describe(claim.target)}",
        )
    return claim
