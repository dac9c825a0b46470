"""Tells a topology file's format from its content, and reads GML, GraphML and JSON."""

import io
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from proxmesh.data.topology.graph import GraphBuilder, builder_of
from proxmesh.data.topology.listings import from_matrix, read_listing
from proxmesh.files.limits import NESTING_MAX, TOPOLOGY_BYTES_MAX
from proxmesh.files.reading import decode, read_bytes, reading
from proxpda.errors import InputError

if TYPE_CHECKING:
    from proxmesh.runfile.schema import Graph

_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_GML_TOKEN = re.compile(r'"[^"]*"|#.*|([][])')
_LEADING_COMMENTS = re.compile(r"\A(?:\s*+(?:#|//).*+)++(?=\s*+[{\[<])")
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
_DOT_OR_PAJEK = re.compile(r"\s*((strict\s+)?(di)?graph\b[^\n]*\{|\*vertices)", re.IGNORECASE)


def read_graph(path: Path, options: "Graph") -> GraphBuilder:
    origin = str(path)
    content = read_bytes(path, TOPOLOGY_BYTES_MAX)
    if content.startswith(b"\x93NUMPY"):
        with reading(origin, "adjacency matrix"):
            matrix = np.load(io.BytesIO(content), allow_pickle=False).astype(float)
        return from_matrix(matrix, None, origin)
    declared = _XML_ENCODING.match(content)
    encoding = declared[1].decode() if declared and b"utf" not in declared[1].lower() else None
    text = decode(content, origin, options.encoding or encoding)
    text = _LEADING_COMMENTS.sub(lambda lines: "\n" * lines[0].count("\n"), text)
    first = text.lstrip()[:1]
    if first == "<":
        return _read_graphml(text, origin)
    if first in ("{", "["):
        return _read_json(text, origin)
    if _GML_START.search(text):
        return _read_gml(text, origin)
    if _DOT_OR_PAJEK.match(text):
        raise InputError(f"{origin} is a DOT or Pajek file; save it as GraphML or an edge list")
    return read_listing(text, origin, options)


def _read_gml(text: str, origin: str) -> GraphBuilder:
    import networkx

    depth = 0
    for token in _GML_TOKEN.finditer(text):
        depth += {"[": 1, "]": -1}.get(token[1], 0)
        if depth > NESTING_MAX:
            raise InputError(f"{origin} is nested more than {NESTING_MAX} levels deep")
    # networkx misreads a string that runs over several lines.
    text = _GML_TOKEN.sub(lambda token: token[0].replace("\n", " "), text)
    # Files hold parallel edges without saying so, and labels repeat where ids don't.
    text = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    with reading(origin, "GML file"):
        return builder_of(networkx.parse_gml(text, label="id"), origin)


def _read_graphml(text: str, origin: str) -> GraphBuilder:
    """Walks the tree itself, as networkx's reader takes no parser that refuses entities."""
    from defusedxml import DefusedXmlException, ElementTree

    with reading(origin, "GraphML file"):
        try:
            root = ElementTree.fromstring(text.lstrip())
        except DefusedXmlException:
            raise InputError(
                f"{origin} declares XML entities, which are never expanded; remove its DOCTYPE"
            ) from None
    graphs = root.findall("{*}graph")
    if root.tag.rpartition("}")[2] != "graphml" or len(graphs) != 1:
        raise InputError(f"{origin} is XML, but not GraphML with one <graph>; export it as that")
    graph = graphs[0]
    if graph.find(".//{*}hyperedge") is not None:
        raise InputError(f"{origin} has hyperedges; replace each by edges between two nodes")
    keys = {key.get("id"): key.get("attr.name") for key in root.findall("{*}key")}
    builder = GraphBuilder(origin)
    for node in graph.iterfind(".//{*}node"):
        if node.find("{*}graph") is None:  # Otherwise it only groups other nodes.
            attributes = {
                keys.get(item.get("key")): item.text.strip()
                for item in node.findall("{*}data")
                if item.text
            }
            builder.declare(node.get("id", "").strip(), attributes)
    for edge in graph.iterfind(".//{*}edge"):
        builder.link(edge.get("source", "").strip(), edge.get("target", "").strip(), declared=True)
    if graph.get("edgedefault") == "directed":
        builder.notes.append("ignored the edges' directions")
    if "weight" in keys.values():
        builder.notes.append("ignored the edges' weights")
    return builder


def _read_json(text: str, origin: str) -> GraphBuilder:
    """Node-link JSON, as networkx and D3 write it."""
    with reading(origin, "JSON file"):
        document = json.loads(text, object_pairs_hook=_without_repeats)
    links = document.get("links", document.get("edges")) if isinstance(document, dict) else None
    if not isinstance(links, list) or not isinstance(nodes := document.get("nodes", []), list):
        raise InputError(
            f'{origin} is not node-link JSON: it needs a list "links" or "edges", '
            'of {"source": …, "target": …}'
        )
    builder = GraphBuilder(origin)
    ids = []
    for position, node in enumerate(nodes):
        attributes = node if isinstance(node, dict) else {"id": node}
        ids.append(_json_id(attributes.get("id", attributes.get("name", position))))
        builder.declare(ids[-1], attributes)
    # D3's links give positions in the list of nodes where those have no ids.
    by_position = all(isinstance(node, dict) and "id" not in node for node in nodes)
    places = dict(enumerate(ids)) if by_position else {}
    for position, link in enumerate(links):
        ends = [link.get("source"), link.get("target")] if isinstance(link, dict) else link
        if not isinstance(ends, list) or len(ends) < 2 or None in ends[:2]:
            raise InputError(f'{origin}: link {position} needs a "source" and a "target"')
        one, other = (
            places[end] if isinstance(end, int) and end in places else _json_id(end)
            for end in ends[:2]
        )
        builder.link(one, other, declared=bool(nodes))
    if document.get("directed"):
        builder.notes.append("ignored the edges' directions")
    if any(isinstance(link, dict) and "weight" in link for link in links):
        builder.notes.append("ignored the edges' weights")
    return builder


def _json_id(value: Any) -> str:
    """networkx writes a grid's node (0, 1) as a list, and some writers give 1 as 1.0."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(tuple(value) if isinstance(value, list) else value).strip()


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {key!r} is repeated; keep one")
        mapping[key] = value
    return mapping
