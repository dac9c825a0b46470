"""The text of docker-compose.yml, in the keys that docker-compose 1.29 and Compose v2 share."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from protocol.address import LOOPBACK
from protocol.limits import COORDINATOR_PORT
from proxmesh.compose.image import Image
from proxmesh.compose.mounts import INPUT, MEETING, RESULTS, RESUME_VARIABLE, STATE

HEADER = "# Written by `proxmesh compose`. To change it, edit the run file and run that again.\n"
COORDINATOR_SERVICE = "coordinator"
RUN_FILE, START_FOLDER = "run.yaml", "start"
DASHBOARD_PORT, DASHBOARD_PORT_VARIABLE = 7780, "PROXMESH_DASHBOARD_PORT"

_AGENT_PORT = 7701
_SLUG_CHARS_MAX = 40
_RESTARTS_MAX = 100
#: The build takes these from the host's environment; the Dockerfile says what each means.
_PIP_VARIABLES = ("PIP_INDEX_URL", "PIP_EXTRA_INDEX_URL", "PIP_TRUSTED_HOST", "PROXMESH_PIP_CA")
# In a clone, the files get their modes from git and the user's umask, and not from us.
_JOINING_GROUP = """\
  # Root only to join the group that can read this folder; the agent never runs as root.
  user: "0"
  cap_add: [KILL, SETGID, SETUID]
"""


@dataclass(frozen=True)
class AgentContainer:
    service: str
    #: The folder that it sees, relative to the project.
    input: str
    arguments: Sequence[str]


def service_names(agents: Sequence[str]) -> dict[str, str]:
    """A lower-case DNS label for each agent, however awkward its id."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for position, agent in enumerate(agents):
        plain = unicodedata.normalize("NFKD", agent).encode("ascii", "ignore").decode().lower()
        slug = re.sub("[^a-z0-9]+", "-", plain)[:_SLUG_CHARS_MAX].strip("-")
        name = f"agent-{slug}"
        if not slug or name in taken:
            name += f"--{position}"  # No slug has two hyphens in a row.
        taken.add(name)
        names[agent] = name
    return names


def compose_file(
    image: Image, run_folder: str, agents: Sequence[AgentContainer], *, dashboard: bool, warm: bool
) -> str:
    volumes = ["meeting", *(f"{agent.service}-state" for agent in agents)]
    return "\n".join(
        [
            HEADER,
            _shared_keys(image),
            "services:\n" + _coordinator(image, run_folder, dashboard=dashboard, warm=warm),
            *map(_agent, agents),
            "# The coordinator draws the run's secret into `meeting` when it first starts.\n"
            "volumes:\n" + "".join(f"  {volume}: {{}}\n" for volume in volumes),
        ]
    )


def _shared_keys(image: Image) -> str:
    # No `depends_on`: agents wait by themselves, and a stop must reach all at once, so that the
    # coordinator can still collect what the agents have reached.
    return f"""\
x-party: &party
  image: ${{PROXMESH_IMAGE:-{image.name}}}
  pull_policy: never
  init: true
  # The entry point fails after a crash, and never after a result or bad input.
  entrypoint: [python, -Pm, proxmesh.compose.container]
  restart: on-failure:{_RESTARTS_MAX}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-agent: &agent
  <<: *party
  working_dir: {INPUT}
{_JOINING_GROUP if image.of_checkout else ""}\
  healthcheck:
{_health_check(_AGENT_PORT, "    ")}"""


def _coordinator(image: Image, run_folder: str, *, dashboard: bool, warm: bool) -> str:
    command = ["coordinator", f"{INPUT}/{RUN_FILE}", f"--listen=0.0.0.0:{COORDINATOR_PORT}"]
    command += [f"--start={INPUT}/{START_FOLDER}"] * warm
    pip_settings = "".join(f"        {name}: ${{{name}:-}}\n" for name in _PIP_VARIABLES)
    published = ""
    if dashboard:
        listen = f"--dashboard-listen=0.0.0.0:{DASHBOARD_PORT}"
        command += [listen, "--dashboard-stay", "--allow-faults"]
        address = f"{LOOPBACK}:${{{DASHBOARD_PORT_VARIABLE}:-{DASHBOARD_PORT}}}"
        published = f"""\
      PROXMESH_DASHBOARD_URL: "http://{address}"
    ports: ["{address}:{DASHBOARD_PORT}"]
"""
    return f"""\
  {COORDINATOR_SERVICE}:
    <<: *party
    # This builds the agents' image too.
    build:
      context: {image.context}
      network: ${{PROXMESH_BUILD_NETWORK:-default}}
      args:
        BASE_IMAGE: ${{PROXMESH_BASE_IMAGE:-{image.base}}}
{pip_settings}\
    # Root only to hand ./results to this folder's owner; the coordinator never runs as root.
    user: "0"
    cap_add: [CHOWN, KILL, SETGID, SETUID]
    command:
{_items(command)}\
    volumes:
      - ./{run_folder}:{INPUT}:ro,z
      - ./results:{RESULTS}:z
      - meeting:{MEETING}
    environment:
      {RESUME_VARIABLE}: ${{{RESUME_VARIABLE}:-}}
{published}\
    healthcheck:
{_health_check(DASHBOARD_PORT if dashboard else COORDINATOR_PORT, "      ")}"""


def _agent(agent: AgentContainer) -> str:
    coordinator = f"--coordinator=ws://{COORDINATOR_SERVICE}:{COORDINATOR_PORT}"
    command = ["agent", coordinator, f"--listen=0.0.0.0:{_AGENT_PORT}", *agent.arguments]
    return f"""\
  {agent.service}:
    <<: *agent
    command: [{", ".join(map(_quoted, command))}]
    volumes:
      - ./{agent.input}:{INPUT}:ro,z
      - {agent.service}-state:{STATE}
      - meeting:{MEETING}
"""


def _health_check(port: int, indent: str) -> str:
    """It asks for no answer, as a party that is busy with a long step is slow and not ill."""
    probe = f"import socket; socket.create_connection(('{LOOPBACK}', {port}))"
    keys = [
        f"test: [CMD, python, -ISc, {_quoted(probe)}]",
        *("interval: 10s", "timeout: 10s", "start_period: 60s"),
    ]
    return "".join(f"{indent}{key}\n" for key in keys)


def _items(words: Sequence[str]) -> str:
    return "".join(f"      - {_quoted(word)}\n" for word in words)


def _quoted(text: str) -> str:
    """Text that neither YAML nor Compose's variables change. YAML has all of Python's escapes."""
    escaped = text.encode("unicode_escape").decode().replace('"', '\\"')
    return f'"{escaped.replace("$", "$$")}"'
