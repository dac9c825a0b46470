"""Eigenvalues, the spectra of graphs, and the solver of the local subproblem."""
