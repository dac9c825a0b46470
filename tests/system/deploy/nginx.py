"""A real nginx on loopback, with the configuration and the commands of the manual's page."""

import os
import re
import shlex
import shutil
import socket
import ssl
from contextlib import closing, suppress
from http.client import HTTPSConnection

import pytest

from tests.support import PATIENCE, ROOT, call, in_background, wait_for

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
needs_nginx = pytest.mark.skipif(NGINX is None, reason="there is no nginx; apt-get install nginx")

(PAGE,) = ROOT.glob("docs/**/reverse-proxy.md")
(CONFIGURATION,) = re.findall(r"^```nginx\n(.*?)^```", PAGE.read_text(), re.M | re.S)
#: What /etc/nginx/nginx.conf is to the page's file, but as one process that keeps to its folder.
MAIN = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log access.log;
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
    uwsgi_temp_path tmp; scgi_temp_path tmp;
    include proxmesh.conf;
}
"""


class Nginx:
    def __init__(self, site):
        self.site, self.folder = site, site.folder / "nginx"
        self.front, self.coordinator, self.dashboard = (site.vacant_address() for _ in range(3))
        self.url = f"wss://{self.front}/proxmesh/"
        self.certificate = self.folder / "fullchain.pem"
        self.folder.mkdir()
        (self.folder / "nginx.conf").write_text(MAIN)
        request = (
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=hub "
            "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out fullchain.pem"
        )
        call("openssl", *request.split(), cwd=self.folder)
        (site.folder / "token").write_text(site.env["PROXMESH_TOKEN"])
        site.env |= {"SSL_CERT_FILE": str(self.certificate)}

    def start(self, configuration=CONFIGURATION):
        text = self._on_loopback(configuration).replace("listen 443", f"listen {self.front}")
        (self.folder / "proxmesh.conf").write_text(text.replace("/etc/ssl/hub", str(self.folder)))
        command = NGINX, "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"
        self.process = self.site.enter_context(in_background(*command))
        wait_for(self._is_listening, "nginx")

    def from_page(self, name, agent="north"):
        """Start the page's own `proxmesh NAME`, which has the token from its file alone."""
        blocks = re.findall(r"^```sh\n(.*?)^```", PAGE.read_text(), re.M | re.S)
        (block,) = (block for block in blocks if f"proxmesh {name} " in block)
        script = self._on_loopback(block).replace("north", agent).replace("\\\n", " ")
        env = dict(re.findall(r"^export (\w+)=(\S+)", script, re.M))
        words = shlex.split(re.search(r"^proxmesh (.*)", script, re.M)[1])
        return self.site.start(*words, PROXMESH_TOKEN="", **env)

    def ask(self, path, method="GET", **headers):
        """The response, with its `text`."""
        context = ssl.create_default_context(cafile=self.certificate)
        host, port = self.front.host, self.front.port
        with closing(HTTPSConnection(host, port, timeout=PATIENCE, context=context)) as connection:
            connection.request(method, f"/proxmesh{path}", headers=headers)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response

    def count(self, status):
        """How often a link has been answered with this status."""
        log = (self.folder / "access.log").read_text()
        return len(re.findall(rf'/link\S* HTTP/1.1" {status} ', log))

    def _on_loopback(self, text):
        places = {
            "//hub.example.org": f"//{self.front}",
            "127.0.0.1:7700": str(self.coordinator),
            "127.0.0.1:7780": str(self.dashboard),
            "0.0.0.0:7701": "127.0.0.1:0",
        }
        return re.sub("|".join(map(re.escape, places)), lambda found: places[found[0]], text)

    def _is_listening(self):
        assert self.process.poll() is None, self.process.output
        with (
            suppress(ConnectionError),
            socket.create_connection((self.front.host, self.front.port)),
        ):
            return True
        return False
