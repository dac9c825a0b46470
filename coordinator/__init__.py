"""Bootstrap, the round clock, recovery and the status routes. Internal."""
