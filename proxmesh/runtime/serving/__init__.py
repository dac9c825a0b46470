"""Run the coordinator, or some agents, as the main work of this process."""
