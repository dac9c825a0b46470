"""Readers of tables and topologies, as people really have them."""
