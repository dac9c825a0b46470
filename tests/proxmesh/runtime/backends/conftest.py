from tests.system.deploy.conftest import site

__all__ = ["site"]
