"""The simulator: the real state machines on a seeded network, in virtual time."""
