"""Carry out a kill or a pause on this very process."""

import os
import signal
import subprocess
import sys

from protocol.faults import Kill, Pause, ProcessFault
from proxhost.storage import Disk

# A stopped process cannot wake itself. The waker repeats its signal in case it came before the
# stop, and ends as soon as its parent does.
_WAKER = """
import os, select, signal, sys
wait = float(sys.argv[1])
parent = os.getppid()
while not select.select([sys.stdin], [], [], wait)[0]:
    os.kill(parent, signal.SIGCONT)
    wait = 0.05
"""


def inject_fault(fault: ProcessFault, disk: Disk) -> None:
    if isinstance(fault, Kill):
        if fault.wipe:
            disk.wipe()
        os.kill(os.getpid(), signal.SIGKILL)
        os._exit(128 + signal.SIGKILL)  # Process 1 of a container is immune to its own signals.
    assert isinstance(fault, Pause)
    command = [sys.executable, "-IS", "-c", _WAKER, str(fault.seconds)]
    with subprocess.Popen(command, stdin=subprocess.PIPE):
        os.kill(os.getpid(), signal.SIGSTOP)
