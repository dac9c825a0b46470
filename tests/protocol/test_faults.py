"""What follows from the registry of faults."""

import random
from pathlib import Path

import pytest

from protocol.faults import FAULTS, StandingFault
from protocol.faults.base import FaultSampler
from protocol.messages import TO_AGENT, Fire, SetFaults
from proxmesh.runfile import parse
from proxmesh.runfile.faults import reference_table
from tests.support import ROOT


@pytest.mark.parametrize("kind", FAULTS)
def test_a_drawn_fault_passes_the_run_file_and_the_wire(kind):
    fault = FAULTS[kind].draw(FaultSampler(random.Random(0), ("0", "1"), [("0", "1")], 10))
    run = {"topology": "path:2", "problem": {"kind": "quadratic", "dim": 2}}
    assert parse(run | {"faults": [fault.model_dump(mode="json")]}, Path()).faults == (fault,)
    standing = isinstance(fault, StandingFault)
    message = SetFaults(faults=(fault,)) if standing else Fire(number=0, fault=fault)
    assert TO_AGENT.decode(TO_AGENT.encode(message)) == message


def test_the_reference_holds_the_registrys_table():
    table = reference_table()
    assert table in (ROOT / "docs/reference/run-file.md").read_text(), f"paste this in:\n{table}"
