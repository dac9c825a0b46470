"""The `faults` section: ids as text, and only agents and edges that exist."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from protocol.faults import COORDINATOR, EdgeFault, Fault
from proxmesh.runfile.values import as_list, as_text, with_plain_kind
from proxpda.errors import InputError
from proxpda.wording import quoted, suggestion

if TYPE_CHECKING:
    from proxmesh.readers.topology import Topology


def with_text_ids(value: Any) -> Any:
    def texts(item: Any) -> Any:
        return [texts(part) for part in item] if isinstance(item, list | tuple) else as_text(item)

    if not isinstance(value, Mapping):
        return value
    fault = dict(with_plain_kind(value))
    if "agents" in fault:
        fault["agents"] = as_list(fault["agents"])
    return fault | {key: texts(fault[key]) for key in ("target", "agents", "edges") if key in fault}


def check_faults(faults: Iterable[Fault], topology: "Topology") -> None:
    """Refuse a fault that names an agent or an edge which the topology lacks."""
    position = {agent: index for index, agent in enumerate(topology.agents)}
    edges = {frozenset(edge) for edge in topology.edges}

    def find(agent: str, where: str) -> int:
        if agent in position:
            return position[agent]
        labelled = [name for name, label in topology.labels.items() if label == agent]
        cure = (
            f"that is the label of the agent with the id {quoted(labelled[0])}"
            if labelled
            else suggestion(agent, position)
        )
        raise InputError(f"{where}: the topology has no agent {quoted(agent)}; {cure}")

    for index, fault in enumerate(faults):
        where = f"faults.{index} ({fault.kind})"
        if isinstance(fault, EdgeFault):
            for agent in fault.agents or ():
                find(agent, where)
            for one, other in fault.edges or ():
                if frozenset((find(one, where), find(other, where))) not in edges:
                    raise InputError(
                        f"{where}: the topology has no edge between {quoted(one)} and "
                        f"{quoted(other)}; name two neighbours"
                    )
        elif fault.target != COORDINATOR:
            find(fault.target, where)
        elif COORDINATOR in position:
            raise InputError(
                f"{where}: the target {COORDINATOR!r} could be the coordinator or the agent "
                "with that id; rename the agent"
            )
