"""How a user's file is opened, unpacked and decoded, and the bounds on what is read."""
