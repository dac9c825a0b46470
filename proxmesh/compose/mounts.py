"""Where things lie inside a container; the Compose file and the entry point both rely on it."""

from pathlib import Path

#: Read-only: the coordinator's run file, or an agent's shard. The host's user owns it.
INPUT = Path("/input")
#: The coordinator's: a folder of the host, with a folder for each run.
RESULTS = Path("/results")
#: An agent's own volume.
STATE = Path("/state")
#: A volume that all containers of the project share.
MEETING = Path("/meeting")

#: The image's user.
USER_ID = 10001
RESUME_VARIABLE = "PROXMESH_RESUME"
