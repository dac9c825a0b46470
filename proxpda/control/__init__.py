"""The choice of β, going back, stopping and diagnosis, from the agents' scalars alone."""

from proxpda.control.controller import Controller

__all__ = ["Controller"]
