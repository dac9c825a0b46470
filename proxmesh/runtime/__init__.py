"""Carry out a job: the back ends, the life of their processes, and the simulator."""

#: Each is a module of `backends` with `launch(Launch) -> Result`.
BACKENDS = ("processes", "sim", "ray")
DEFAULT_BACKEND = BACKENDS[0]
