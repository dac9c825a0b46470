"""The `sim` back end: the same state machines in one process, on a virtual network."""

from proxmesh.results.result import Result
from proxmesh.runtime.backends import Launch
from proxmesh.runtime.logs import ProgressLine
from proxmesh.runtime.recorder import Recorder
from proxmesh.runtime.sim.simulation import Simulation


def launch(launch: Launch) -> Result:
    simulation = Simulation(launch.job, Recorder(launch.job, launch.folder), None, launch.observer)
    progress = ProgressLine(launch.display)

    def look_up() -> None:
        progress.show(simulation.coordinator.machine)
        if launch.stop.is_set():
            simulation.interrupt()

    try:
        return simulation.run(look_up)
    finally:
        progress.clear()
