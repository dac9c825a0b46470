"""`proxpda.minimize`: problem (1) in one process, steered by the same controller as a network."""
