"""The members and links of a run at one time, and what a change makes of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from protocol.changes import Change
from proxpda.errors import InputError
from proxpda.network import Network
from proxpda.wording import listing, quoted, suggestion


@dataclass(frozen=True)
class Membership:
    #: The members, in the order of their indices.
    network: Network
    #: Everyone who is or was a member → its `Agent.index`, which it keeps for good.
    indices: Mapping[str, int]
    #: Those whose rows are pooled, and who share the penalty. A loss leaves them as they were,
    #: so that the survivors' objectives stay the same.
    pooled: tuple[str, ...]
    lost: tuple[str, ...] = ()
    left: frozenset[str] = field(default_factory=frozenset)

    @classmethod
    def of(cls, network: Network, changes: Iterable[Change] = ()) -> "Membership":
        agents = tuple(network.agents)
        membership = Membership(network, {one: at for at, one in enumerate(agents)}, agents)
        for change in changes:
            membership = membership.after(change)
        return membership

    @property
    def count(self) -> int:
        """`Agent.count`."""
        return len(self.pooled)

    @property
    def pools_its_members(self) -> bool:
        """It does, unless the last change was a loss."""
        return self.pooled == self.network.agents

    @cached_property
    def links(self) -> tuple[tuple[str, str], ...]:
        agents = self.network.agents
        return tuple((agents[i], agents[j]) for i, j in self.network.edges)

    def after(self, change: Change) -> Self:
        """Raises `InputError` with the reason why the change cannot be made."""
        changed = self._unchecked(change)
        parts = changed.parts()
        if not parts:
            raise InputError("it would leave no agent; stop the run instead")
        if len(parts) > 1:
            listed = " and ".join(f"[{listing(part)}]" for part in parts)
            raise InputError(f"it would split the graph into {listed}; add a link that joins them")
        return changed

    def parts(self) -> list[list[str]]:
        """The connected parts."""
        import networkx as nx

        agents = self.network.agents
        graph = nx.empty_graph(len(agents))
        graph.add_edges_from(self.network.edges)
        return [[agents[i] for i in sorted(part)] for part in nx.connected_components(graph)]

    def parts_without(self, agents: Iterable[str]) -> list[list[str]]:
        return self._unchecked(Change(at_round=0, lost=tuple(agents))).parts()

    def _unchecked(self, change: Change) -> Self:
        members, indices = set(self.network.agents), dict(self.indices)
        links = set(map(frozenset, self.links))
        leaving = {change.leave} if change.leave is not None else set()
        # A lost agent may still be made to leave, which pools the others' rows anew.
        for agent in (*change.lost, *leaving.difference(set(self.lost) - self.left)):
            self._require(agent, members)
        if change.join is not None:
            self._require_new(change.join, members | leaving)
            members.add(change.join)
            indices.setdefault(change.join, len(indices))
        for one, other in change.unlink:
            self._require(one, members)
            self._require(other, members)
            if frozenset((one, other)) not in links:
                raise InputError(f"there is no link between {quoted(one)} and {quoted(other)}")
            links.remove(frozenset((one, other)))
        members -= {*leaving, *change.lost}
        for one, other in (*change.link, *((change.join or "", each) for each in change.links)):
            self._require(one, members)
            self._require(other, members)
            if one == other:
                raise InputError(f"agent {quoted(one)} cannot be linked to itself")
            if frozenset((one, other)) in links:
                raise InputError(f"{quoted(one)} and {quoted(other)} are linked already")
            links.add(frozenset((one, other)))

        agents = sorted(members, key=indices.__getitem__)
        position = {agent: at for at, agent in enumerate(agents)}
        pairs = (sorted(map(position.__getitem__, link)) for link in links if link <= members)
        # A loss that is made together with a leave has its part in that leave's pooling.
        pools_anew = not change.lost or (change.together and self.pools_its_members)
        return type(self)(
            Network(tuple(agents), tuple(sorted((i, j) for i, j in pairs))),
            indices,
            tuple(agents) if pools_anew else self.pooled,
            (*(agent for agent in self.lost if agent != change.join), *change.lost),
            self.left | leaving,
        )

    def _require(self, agent: str, members: set[str]) -> None:
        if agent in members:
            return
        if agent in self.indices:
            raise InputError(f"agent {quoted(agent)} is no longer a member then")
        cure = suggestion(agent, self.network.agents)
        raise InputError(f"the run has no agent {quoted(agent)} then; {cure}")

    def _require_new(self, agent: str, members: set[str]) -> None:
        if agent in members or agent in self.left:
            whose = "an agent that has left" if agent in self.left else "a member"
            raise InputError(f"the id {quoted(agent)} belongs to {whose}; choose a new one")


def memberships(network: Network, changes: Iterable[Change]) -> list[Membership]:
    """At the start, and after each planned change. Raises `InputError` for one that can't be."""
    found = [Membership.of(network)]
    for change in in_order(changes):
        try:
            found.append(found[-1].after(change))
        except InputError as error:
            raise InputError(f"{named(change)}: {error}") from None
    return found


def in_order(changes: Iterable[Change]) -> list[Change]:
    """Those of one round keep their order."""
    return sorted(changes, key=lambda change: change.at_round)


def named(change: Change) -> str:
    return f"the change at round {change.at_round:,} ({change})"
