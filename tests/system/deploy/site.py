"""Start a coordinator and agents one by one, as people do on separate machines."""

import re
import socket
from contextlib import ExitStack

from protocol.address import Address
from tests.support import PATIENCE, events, started, wait_for
from tests.system.deploy.runs import has_event

SECRET = "open-sesame-8c1f"
ANYWHERE = Address.parse("127.0.0.1:0")


class Site(ExitStack):
    """Starts parties in one folder, and ends them on leaving. `on` is a host, or else this one."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.out = folder, folder / "out"
        self.env, self.url = {"PROXMESH_TOKEN": SECRET}, None

    def start(self, *arguments, on=None, **env):
        prefix = on.prefix if on else ()
        return self.enter_context(
            started(*arguments, env=self.env | env, cwd=self.folder, prefix=prefix)
        )

    def coordinator(self, *more, listen=ANYWHERE, on=None):
        own = "run.yaml", "--out=out", f"--listen={listen}"
        process = self.start("coordinator", *own, *more, on=on)
        self.url = wait_for(lambda: re.search(r"listening on (\S+)\s", process.output))[1]
        return process

    def agent(self, agent, *more, **options):
        return self.start("agent", f"--coordinator={self.url}", f"--id={agent}", *more, **options)

    def vacant_address(self):
        """Nobody listens there, and no other test is given its port."""
        held = self.enter_context(socket.socket())
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind((ANYWHERE.host, 0))
        return Address.of(held)

    def wait_for_event(self, kind):
        wait_for(lambda: has_event(events(self.out), kind), f"the event {kind!r}")


def assert_ends(process, status, cause=""):
    assert process.wait(PATIENCE) == status, process.output
    assert re.search(cause, process.output), process.output
    assert "Traceback" not in process.output
    assert SECRET not in process.output
