"""Carry out a job: the back ends, the life of their processes, and the simulator."""
