"""Docker Compose: the project that `proxmesh compose` writes, and what its containers run."""
