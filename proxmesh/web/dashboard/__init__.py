"""The live dashboard that the coordinator serves."""
