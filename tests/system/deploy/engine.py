"""Drive a Docker Engine: a base image, and Compose projects that are removed afterwards."""

import json
import os
import secrets
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from proxmesh.compose.image import Image
from tests.support import wait_for
from tests.system.deploy.commands import run, succeeds

LOCAL_BASE = "proxmesh-test-base"
_AUTHORITIES = "etc/ssl/certs/ca-certificates.crt"
#: Each step of a build reads through every file of its base.
_UNUSED = ("doc", "info", "locale", "man", "zoneinfo", "lintian", "ca-certificates", "perl5")


def docker(*arguments):
    return run("docker", *arguments)


def logs(container):
    return run("sh", "-c", 'docker logs "$0" 2>&1', container)


def compose_command():
    return ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]


def base_image():
    """The official image if the engine has it. Otherwise one made here, or at last a pull."""
    official = Image("", "").base
    for name in (official, LOCAL_BASE):
        if succeeds("docker", "image", "inspect", name):
            return name
    if os.geteuid() == 0 and shutil.which("debootstrap"):
        _make_base()
        return LOCAL_BASE
    docker("pull", official)
    return official


def _make_base():
    """Debian's Python, unpacked but not configured, which takes half the time."""
    with tempfile.TemporaryDirectory() as folder:
        fetched, root = Path(folder) / "fetched", Path(folder) / "root"
        options = "--variant=minbase", "--download-only", "--include=python3-venv"
        run("debootstrap", *options, "bookworm", fetched)
        for package in (fetched / "var/cache/apt/archives").glob("*.deb"):
            run("dpkg-deb", "--extract", package, root)
        shutil.copyfile(root / "usr/share/base-passwd/passwd.master", root / "etc/passwd")
        # This machine's authorities, as it may reach its package index through a CA of its own.
        shutil.copyfile(os.environ.get("PIP_CERT") or f"/{_AUTHORITIES}", root / _AUTHORITIES)
        (root / "etc/pip.conf").write_text(f"[global]\ncert = /{_AUTHORITIES}\n")
        run("chroot", root, "/usr/bin/python3", "-m", "compileall", "-q", "/usr/lib/python3.11")
        unused = (f"--exclude=./usr/share/{name}" for name in _UNUSED)
        run("tar", "-C", root, *unused, "-cf", archive := Path(folder) / "root.tar", ".")
        path = "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
        docker("import", "--change", path, archive, LOCAL_BASE)


class Project:
    def __init__(self, folder, env):
        self.folder, self.env = folder, os.environ | env

    def compose(self, *arguments, **env):
        return run(*compose_command(), *arguments, cwd=self.folder, env=self.env | env)

    def containers(self):
        """What `docker inspect` says, by service."""
        ids = self.compose("ps", "--all", "--quiet").split()
        found = json.loads(docker("inspect", *ids))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def runs(self):
        return sorted((self.folder / "results").glob("run-*"))

    def wait_until_all_exit(self):
        """Returns the containers once none runs or is about to be restarted."""
        ids = [each["Id"] for each in self.containers().values()]

        def all_exited():
            docker("wait", *ids)
            return set(docker("inspect", "--format={{.State.Status}}", *ids).split()) == {"exited"}

        wait_for(all_exited, "the containers to exit")
        return self.containers()


@contextmanager
def project(folder, *, named=False, **env):
    """Unless the folder's own settings have `named` it, it gets a name that nobody else has."""
    if not named:
        env["COMPOSE_PROJECT_NAME"] = f"proxmeshtest{secrets.token_hex(4)}"
    made = Project(folder, env | {"COMPOSE_HTTP_TIMEOUT": "300"})
    try:
        yield made
    except BaseException:
        print(made.compose("logs", "--no-color", "--tail=40"))
        raise
    finally:
        made.compose("down", "--volumes", "--timeout=2")
