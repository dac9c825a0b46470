"""Run the system's own programs."""

import shutil
import subprocess

#: Bounds a hang; a first build of the image on a busy machine takes minutes.
SECONDS_MAX = 1500


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=SECONDS_MAX, **options
    )
    assert done.returncode == 0, f"{command}:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def succeeds(*command):
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0
