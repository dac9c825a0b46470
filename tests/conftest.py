import os
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

PUBLIC_DATA = Path(
    os.environ.get("PROXMESH_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public tables and topologies, which are not part of the project."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public data sets are absent; set PROXMESH_DATA to their folder")
    return PUBLIC_DATA


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test ids: archives hold a time, and all workers must collect alike."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def site(tmp_path):
    # Imported here, so that tests which start no process need none of its libraries.
    from tests.system.deploy.site import Site

    with Site(tmp_path) as made:
        yield made


@pytest.fixture
def boot(tmp_path):
    from tests.proxmesh.data.problems import bootstrap

    return partial(bootstrap.boot, tmp_path)
