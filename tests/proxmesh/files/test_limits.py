"""Hostile files are refused in a process that can't take much memory."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest

CAPPED_CHECK = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
from proxmesh.cli.check import examine
from proxmesh.runfile import load
from proxpda.errors import InputError

messages = {}
for path in pathlib.Path(sys.argv[1]).glob("*.yaml"):
    try:
        examine(load(path))
    except InputError as error:
        messages[path.stem] = str(error)
print(json.dumps(messages))
"""


def zip_bomb():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("X.npy", bytes(2**25))
    return stream.getvalue()


def npy_that_overstates():
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_bombs_are_refused_under_a_memory_cap(tmp_path):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    entities = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 9}">' for n in range(1, 12))
    files = {
        "gzip": gzip.compress(b"0,1\n" * 2**20) * 1024,
        "zip": zip_bomb(),
        "npy": npy_that_overstates(),
        "libsvm": b"1 1:1\n-1 1000000000000:1\n",
        "xml": f'<!DOCTYPE g [<!ENTITY e0 "x">{entities}]><graphml>&e11;</graphml>'.encode(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    table = "topology: ring:2\nproblem: {{kind: logistic, data: {}}}".format
    graph = "topology: {}\nproblem: {{kind: quadratic}}".format
    cases = {
        "aliases": ("\n".join(["a0: &a0 [x]", *levels]), "aliases expand"),
        "nesting": ("topology: " + "[" * 100_000, "nested more than"),
        "long": ("#" * 2**23, "limit of 4 MiB"),
        "complete": (graph("complete:1000000"), "limit of 100,000 agents"),
        "entities": (graph("xml"), "entities"),
        "packed graph": (graph("gzip"), "times its size"),
        "gzip": (table("gzip"), "times its size"),
        "zip": (table("zip"), "times its size"),
        "npy": (table("npy"), "too short"),
        "libsvm": (table("libsvm"), "beyond the limit"),
        "rank": (table("'sklearn:iris', rank: 1e9").replace("logistic", "factorization"), "limit"),
    }
    for name, (text, _) in cases.items():
        (tmp_path / f"{name}.yaml").write_text(text)
    command = [sys.executable, "-c", CAPPED_CHECK, tmp_path]
    messages = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    for name, (_, cause) in cases.items():
        assert cause in messages[name]
