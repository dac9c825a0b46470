"""The `sim` back end: the same state machines in one process, on a virtual network."""

from proxmesh.backends import Launch
from proxmesh.logs import Progress
from proxmesh.results.recorder import Recorder
from proxmesh.results.result import Result
from proxmesh.sim.simulation import Simulation


def launch(launch: Launch) -> Result:
    simulation = Simulation(launch.job, Recorder(launch.job, launch.folder))
    progress = Progress(launch.display)

    def look_up() -> None:
        progress.show(simulation.coordinator.machine)
        if launch.stop.is_set():
            simulation.interrupt()

    try:
        return simulation.run(look_up)
    finally:
        progress.clear()
