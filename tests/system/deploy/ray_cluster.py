"""A Ray cluster whose nodes are network namespaces with one CPU each."""

import secrets
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.support import Started, in_background, wait_for
from tests.system.deploy.namespaces import Host, hosts

_PORT = 6379
#: At 0, workers and drivers don't search for a route to the internet to learn their address.
_ROUTE_SEARCH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
# `ray start` without Ray's API server, which looks for a cloud's metadata service even when
# usage statistics are off, and without its search for a route to the internet.
_RAY = f"""
import os, sys
from unittest.mock import patch
from ray.scripts.scripts import main
os.environ["{_ROUTE_SEARCH}"] = "0"
own = sys.argv[sys.argv.index("--node-ip-address") + 1]
with patch("ray._private.node.Node.start_api_server"):
    with patch("ray._private.services.get_node_ip_address", return_value=own):
        main()
"""
#: Runs the other arguments with the first, a folder, emptied and read-only.
_WITHOUT_FOLDER = ("sh", "-c", 'mount -t tmpfs -o ro none "$0" && exec "$@"')


@dataclass(frozen=True)
class Cluster:
    head: Host
    other: Host
    #: Runs are started with these variables, and their scratch files land in `TMPDIR`.
    env: dict[str, str]
    #: The `ray start` of the head, and of the node that sees none of the head's files.
    nodes: tuple[Started, Started]

    def actors(self, node):
        found = []
        for process in self.nodes[node].family():
            with suppress(psutil.Error):
                if "ray::AgentGroup" in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def scratch(self):
        return list(Path(self.env["TMPDIR"]).glob("proxmesh-*"))


@contextmanager
def ray_cluster(private):
    """Only the head can see the folder `private`."""
    with ExitStack() as stack:
        head, other = stack.enter_context(hosts("head", "other")).values()
        # Short, since the paths of Ray's sockets are limited to 107 bytes.
        folder = stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))
        env = {
            "TMPDIR": folder,
            "RAY_TMPDIR": folder,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(),
        }

        def start(host, *options, prefix=()):
            own = "--node-ip-address", host.address, f"--object-store-memory={80 * 2**20}"
            ray = sys.executable, "-c", _RAY, "start", "--block", "--num-cpus=1", *own, *options
            settings = env | {"PYTHONUNBUFFERED": "1"}
            node = stack.enter_context(
                in_background(*host.prefix, *prefix, *ray, env=settings, cwd=folder)
            )
            wait_for(lambda: "--block" in node.output or node.poll() is not None, "a Ray node")
            assert node.poll() is None, node.output
            return node

        address = f"{head.address}:{_PORT}"
        nodes = (
            start(head, "--head", f"--port={_PORT}", "--include-dashboard=false"),
            start(other, f"--address={address}", prefix=(*_WITHOUT_FOLDER, private)),
        )
        yield Cluster(head, other, env | {"RAY_ADDRESS": address, _ROUTE_SEARCH: "0"}, nodes)
