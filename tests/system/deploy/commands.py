"""Run the system's own programs."""

import shutil
import subprocess

from tests.support import call

#: Bounds a hang; a first build of the image on a busy machine takes minutes.
SECONDS_MAX = 1500


def run(*command, **options):
    return call(*command, seconds=SECONDS_MAX, **options)


def succeeds(*command):
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0
