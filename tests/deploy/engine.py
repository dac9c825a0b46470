"""Drive a Docker Engine: a base image, and Compose projects that are removed afterwards."""

import json
import os
import secrets
import shutil
import ssl
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from proxmesh.compose.image import Image
from tests.support import wait_for

LOCAL_BASE = "proxmesh-test-base"
#: Bounds a hang; a first build on a busy machine takes minutes.
BUILD_SECONDS = 1500


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=BUILD_SECONDS, **options
    )
    assert done.returncode == 0, f"{command}:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def docker(*arguments):
    return run("docker", *arguments)


def succeeds(*command):
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0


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
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder) / "root", Path(folder) / "root.tar"
        # The image is thrown away if this is cut short, so dpkg need not wait for the disk.
        (root / "etc/dpkg/dpkg.cfg.d").mkdir(parents=True)
        (root / "etc/dpkg/dpkg.cfg.d/unsafe-io").write_text("force-unsafe-io\n")
        run("debootstrap", "--variant=minbase", "--include=python3-venv", "bookworm", root)
        # Where this machine reaches its package index through a CA of its own, so must the build.
        if bundle := os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile:
            shutil.copyfile(bundle, root / "etc/host-ca.pem")
            (root / "etc/pip.conf").write_text("[global]\ncert = /etc/host-ca.pem\n")
        unused = ("var/cache/apt", "var/lib/apt/lists", "usr/share/doc", "usr/share/locale")
        run("tar", "-C", root, *(f"--exclude=./{path}" for path in unused), "-cf", archive, ".")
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
