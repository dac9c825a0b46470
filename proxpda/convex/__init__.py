"""Solvers of subproblems that hold a convex term h, which need not be smooth."""
