"""The mathematics of Prox-PDA, with no I/O."""
