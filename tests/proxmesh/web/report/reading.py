"""Make runs in the simulator, and read their pages without a browser."""

import json
import re
from xml.etree import ElementTree

import numpy as np

import proxmesh

QUADRATIC = {
    "topology": "ring:3",
    "problem": {"kind": "quadratic", "dim": 2},
    "stop": {"tolerance": 1e-8},
}
MARKUP = "</script><img src=x onerror=alert(1)>&amp;"


def simulate(out, **sections):
    return proxmesh.run(QUADRATIC | sections, backend="sim", out=out)


def write_table(path, names, labels_of, rows=60):
    """Seeded normal features of very different sizes, and a last column made of them."""
    features = np.random.default_rng(0).normal(size=(rows, len(names)))
    labels = labels_of(features)
    features *= 100.0 ** (np.arange(len(names)) % 3)
    lines = [[*names, "y"], *([*row, label] for row, label in zip(features, labels, strict=True))]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return str(path)


def text_of(node):
    return "".join(node.itertext())


def value_of(text):
    return float(text.replace("−", "-"))


class Page:
    def __init__(self, path):
        self.html = (path / "report.html" if path.is_dir() else path).read_text(encoding="utf-8")
        self.main = ElementTree.fromstring(re.search(r"<main>.*</main>", self.html, re.S)[0])
        self.data = json.loads(re.search(r'id="data">(.*?)</script>', self.html, re.S)[1])
        self.text = text_of(self.main)
        self.headline = self.main.findtext(".//h1")
        self.cards = {card.findtext("h2"): card for card in self.main.iter("section")}
        self.tiles = {tile[0].text: tile[1].text for tile in self.main.iterfind("dl/div")}

    def rows(self, card):
        return [list(map(text_of, row)) for row in self.cards[card].iterfind(".//tbody/tr")]
