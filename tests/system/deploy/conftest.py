import pytest

from tests.system.deploy.site import Site


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as made:
        yield made
