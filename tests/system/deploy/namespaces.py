"""Hosts with addresses of their own: network namespaces on a bridge that leads nowhere else."""

import json
import os
import secrets
import shutil
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pytest

from tests.system.deploy.commands import run, succeeds

#: Reserved for tests of networks (RFC 2544).
SUBNET = "198.18.0"


@dataclass(frozen=True)
class Host:
    namespace: str
    address: str

    @property
    def prefix(self):
        """The words that run a command on this host."""
        return ("ip", "netns", "exec", self.namespace)

    def silence(self, match, after_bytes):
        """Lose the packets that `match`, with no word to anyone, once some bytes have passed.

        `match` names the other end as `{other}`. It takes the place of an earlier silence.
        """
        rule = 'quota name "spared" jump lose'
        self._nft(f"""
            flush ruleset
            table inet faults {{
                quota spared {{ over {after_bytes} bytes }}
                counter dials {{}}
                chain lose {{ tcp flags == syn counter name "dials"; drop; }}
                chain arriving {{
                    type filter hook input priority 0; {match.format(other="saddr")} {rule}
                }}
                chain leaving {{
                    type filter hook postrouting priority 0; {match.format(other="daddr")} {rule}
                }}
            }}""")

    def lost_dials(self):
        """Attempts to connect that the silence has swallowed: a sign that it was noticed."""
        listed = json.loads(run(*self.prefix, "nft", "--json", "list", "counters"))["nftables"]
        return sum(entry["counter"]["packets"] for entry in listed if "counter" in entry)

    def heal(self):
        self._nft("flush ruleset")

    def _nft(self, script):
        run(*self.prefix, "nft", "--file=-", input=script + "\n")


@contextmanager
def hosts(*names, needs=()):
    """Yields the hosts by name. The machine's own network is not touched."""
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    for program in ("ip", *needs):
        if not shutil.which(program):
            pytest.skip(f"the program {program} is not installed")
    stem = f"proxmesh-{secrets.token_hex(4)}"
    with ExitStack() as stack:

        def add(namespace):
            if not succeeds("ip", "netns", "add", namespace):
                pytest.skip("this machine allows no network namespaces")
            stack.callback(run, "ip", "netns", "delete", namespace)
            return namespace

        switch = add(stem)
        _ip(switch, "link add switch up type bridge")
        made = {}
        for number, name in enumerate(names, 1):
            host = made[name] = Host(add(f"{stem}-{number}"), f"{SUBNET}.{number}")
            cable = f"type veth peer name eth0 netns {host.namespace}"
            _ip(switch, f"link add port{number} up master switch {cable}")
            address = f"address add {host.address}/24 dev eth0"
            _ip(host.namespace, address, "link set eth0 up", "link set lo up")
        yield made


def _ip(namespace, *commands):
    run("ip", "-netns", namespace, "-batch", "-", input="".join(f"{c}\n" for c in commands))
