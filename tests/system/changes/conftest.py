import pytest

from tests.system.changes.sites import write_sites


@pytest.fixture
def sites(tmp_path):
    return write_sites(tmp_path / "sites")
