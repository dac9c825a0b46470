"""Watch a simulated coordinator for delicate moments, and strike at them."""

import random
from collections import Counter
from collections.abc import Sequence

from coordinator.actions import Action, Event, Tell, WriteJournal
from protocol.messages import Collect, Evaluate, HandOver, Lease, Save, Setup, Start, Wait, Welcome
from proxmesh.runtime.chaos.schedule import Moment, PhaseFault
from proxmesh.runtime.sim.simulation import Simulation


class PhaseFaultInjector:
    def __init__(
        self, simulation: Simulation, phase_faults: Sequence[PhaseFault], generator: random.Random
    ) -> None:
        #: Moment → the phase faults that struck at it.
        self.struck: Counter[str] = Counter()
        #: Moment → how often it has come.
        self.seen: Counter[Moment] = Counter()
        self._simulation, self._phase_faults, self._generator = simulation, phase_faults, generator
        self._begun = self._changing = False
        self._beta: float | None = None
        simulation.on_action = self._watch

    def _watch(self, action: Action) -> None:
        moment = self._moment(action)
        if moment is None:
            return
        skipped = self.seen[moment]
        self.seen[moment] += 1
        world = self._simulation.world
        for phase_fault in self._phase_faults:
            if (phase_fault.moment, phase_fault.skip) != (moment, skipped):
                continue
            if phase_fault.delay or phase_fault.harm == "disconnect":
                world.at(world.now + phase_fault.delay, None, self._strike, phase_fault)
            else:
                self._strike(phase_fault)

    def _moment(self, action: Action) -> Moment | None:
        if isinstance(action, WriteJournal):
            if self._changing:
                return "change"
            return "checkpoint" if action.journal.commits else None
        if isinstance(action, Event) and action.kind == "change":
            self._changing = True
        match action.message if isinstance(action, Tell) else None:
            case HandOver() | Wait():
                return "change"
            case Welcome() | Setup() | Start() if self._changing:
                return "change"
            case Welcome() | Setup() | Start():
                return "recovery" if self._begun else "bootstrap"
            case Lease(first=first, betas=betas, base=base):
                before, self._beta = self._beta, betas[-1]
                self._begun, self._changing = True, False
                if base != first - 1:
                    return "rollback"
                return "beta change" if before not in (None, betas[-1]) else None
            case Save():
                return "checkpoint"
            case Collect() | Evaluate():
                return "collection"
        return None

    def _strike(self, phase_fault: PhaseFault) -> None:
        simulation, victim = self._simulation, phase_fault.victim
        if not simulation.process(victim).alive:
            return
        self.struck[phase_fault.moment] += 1
        disk = simulation.disks[victim]
        if phase_fault.harm == "disconnect":
            simulation.process(victim).close_sockets()
            return
        if phase_fault.harm == "wipe":
            disk.wipe()
        elif phase_fault.harm == "damage" and (names := disk.names()):
            # Run ids are random, so a name's place in the list is not the same in a replay.
            name = self._generator.choice(sorted(names, key=lambda one: one.partition(".")[2]))
            if data := bytearray(disk.read(name)):
                # Past the version field: a file of another version is refused, not passed over.
                data[8 + int(self._generator.random() * (len(data) - 8))] ^= 1
                disk.write(name, bytes(data))
        simulation.crash(victim, phase_fault.down_seconds)
