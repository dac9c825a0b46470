"""How the dashboard was asked for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DashboardSettings:
    #: HOST:PORT; None takes a port on loopback.
    listen: str | None = None
    #: Whether it stays up after the run, until a signal.
    stay: bool = False
    #: Whether its buttons may inject faults into a run whose file lists none.
    allow_faults: bool = False
