"""Put markup, styles and scripts together as one HTML file that loads nothing else."""

import base64
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from protocol.faults import StandingFault, TimedFault, kinds_of

_STATIC = Path(__file__).with_name("static")
_SHARED = (
    "uplot/uPlot.min.css",
    "uplot/uPlot.iife.min.js",
    "page.css",
    "drawings.css",
    "text.js",
    "scales.js",
    "charts.js",
    "layout.js",
    "names.js",
    "network.js",
    "timeline.js",
)


@dataclass(frozen=True)
class Document:
    html: bytes
    #: Its Content-Security-Policy, which lets only its own script and styles work.
    policy: str


def build_document(
    title: str, body: str, own: Sequence[Path], *, data: object = None, live: bool = False
) -> Document:
    """`body` is markup, and `own` the page's styles and scripts, which find `data` in #data.

    The scripts run as one, in order, so each may use what those before it define.
    """
    files = [*(_STATIC / name for name in _SHARED), *own]
    style, script = (
        "\n".join(path.read_text(encoding="utf-8") for path in files if path.suffix == suffix)
        for suffix in (".css", ".js")
    )
    kinds = {"timed": kinds_of(TimedFault), "standing": kinds_of(StandingFault)}
    script = f"const FAULT_KINDS = {compact_json(kinds)};\n{script}"
    # The minified uPlot lacks its notice, which every copy must carry.
    script = f"/*\n{(_STATIC / 'uplot/LICENSE').read_text(encoding='utf-8')}*/\n{script}"
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    ) + ("; connect-src 'self'" if live else "")
    icon = base64.b64encode((_STATIC / "logo.svg").read_bytes()).decode()
    logo = f"data:image/svg+xml;base64,{icon}"
    # With no "<" in it, no id or message can end the element.
    embedded = compact_json(data).replace("<", "\\u003c")
    html = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="referrer" content="no-referrer">
<title>{escape(title)}</title>
<link rel="icon" href="{logo}">
<style>{style}</style>
</head>
<body>
<div class="brand"><img src="{logo}" alt="">proxmesh</div>
{body}
<script type="application/json" id="data">{embedded}</script>
<script type="module">{script}</script>
</body>
</html>
"""
    return Document(html.encode(errors="replace"), policy)


def compact_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
