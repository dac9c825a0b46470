"""What agents and the coordinator need of their machine: storage, signals, time. Internal."""
