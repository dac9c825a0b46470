"""Scores of a model, pooled from sums and counts so that no row's own score leaves its agent."""
