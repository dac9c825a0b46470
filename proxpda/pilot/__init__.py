"""The choice of β, going back, stopping and diagnosis, from the agents' scalars alone."""

from proxpda.pilot.pilot import Pilot

__all__ = ["Pilot"]
