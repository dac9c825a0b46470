"""Who talks to whom: from a file, a generator, the run file's own edges or networkx."""

from typing import TYPE_CHECKING, Any

from proxmesh.data.topology.formats import read_graph
from proxmesh.data.topology.generators import generate
from proxmesh.data.topology.graph import GraphBuilder, Topology, builder_of
from proxmesh.files.reading import locate, reading

if TYPE_CHECKING:
    from proxmesh.runfile import RunFile

__all__ = ["Topology", "from_networkx", "topology_of"]


def topology_of(run: "RunFile") -> Topology:
    graph = run.topology
    if graph.generator is not None:
        builder = generate(graph.generator, run.seed)
    elif graph.file is not None:
        path = locate(run.base, graph.file)
        with reading(str(path), "topology"):
            builder = read_graph(path, graph)
    else:
        builder = GraphBuilder("topology")
        for agent in graph.agents or ():
            builder.declare(agent)
        for one, other in graph.edges or ():
            builder.link(one, other, declared=graph.agents is not None)
    return builder.finish(graph.largest)


def from_networkx(graph: Any) -> Topology:
    """The agents are the nodes, in order, as text."""
    return builder_of(graph, "the graph").finish(largest=False)
