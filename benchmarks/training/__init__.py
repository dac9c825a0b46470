"""Neural networks: `accuracy` beside other methods, and `size` for a million parameters."""
