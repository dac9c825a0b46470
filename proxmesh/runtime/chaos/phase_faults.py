"""Watch a simulated coordinator for delicate moments, and strike at them."""

import random
from collections import Counter
from collections.abc import Sequence

from coordinator.actions import Action, Tell, WriteJournal
from protocol.messages import Collect, Lease, Save, Setup, Start, Welcome
from proxmesh.runtime.chaos.schedule import Ambush, Moment
from proxmesh.runtime.sim.simulation import Simulation


class Ambusher:
    def __init__(
        self, simulation: Simulation, ambushes: Sequence[Ambush], generator: random.Random
    ) -> None:
        #: Moment → the ambushes that struck at it.
        self.struck: Counter[str] = Counter()
        #: Moment → how often it has come.
        self.seen: Counter[Moment] = Counter()
        self._simulation, self._ambushes, self._generator = simulation, ambushes, generator
        self._begun = False
        self._beta: float | None = None
        simulation.on_action = self._watch

    def _watch(self, action: Action) -> None:
        moment = self._moment(action)
        if moment is None:
            return
        skipped = self.seen[moment]
        self.seen[moment] += 1
        world = self._simulation.world
        for ambush in self._ambushes:
            if (ambush.moment, ambush.skip) != (moment, skipped):
                continue
            if ambush.delay or ambush.harm == "disconnect":
                world.at(world.now + ambush.delay, None, self._strike, ambush)
            else:
                self._strike(ambush)

    def _moment(self, action: Action) -> Moment | None:
        if isinstance(action, WriteJournal):
            return "checkpoint" if action.journal.commits else None
        match action.message if isinstance(action, Tell) else None:
            case Welcome() | Setup() | Start():
                return "recovery" if self._begun else "bootstrap"
            case Lease(first=first, betas=betas, base=base):
                before, self._beta, self._begun = self._beta, betas[-1], True
                if base != first - 1:
                    return "rollback"
                return "beta change" if before not in (None, betas[-1]) else None
            case Save():
                return "checkpoint"
            case Collect():
                return "collection"
        return None

    def _strike(self, ambush: Ambush) -> None:
        simulation, victim = self._simulation, ambush.victim
        if not simulation.process(victim).alive:
            return
        self.struck[ambush.moment] += 1
        disk = simulation.disks[victim]
        if ambush.harm == "disconnect":
            simulation.process(victim).close_sockets()
            return
        if ambush.harm == "wipe":
            disk.wipe()
        elif ambush.harm == "damage" and (names := disk.names()):
            # Run ids are random, so a name's place in the list is not the same in a replay.
            name = self._generator.choice(sorted(names, key=lambda one: one.partition(".")[2]))
            if data := bytearray(disk.read(name)):
                # Past the version field: a file of another version is refused, not passed over.
                data[8 + int(self._generator.random() * (len(data) - 8))] ^= 1
                disk.write(name, bytes(data))
        simulation.crash(victim, ambush.down_seconds)
