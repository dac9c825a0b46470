"""The optimality check that a run must pass to be `converged`, and Newton's steps from it."""
