"""`proxpda.minimize`: problem (1) in one process, steered by the same pilot as a network."""
