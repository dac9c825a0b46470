"""The package, installed away from its checkout."""

import sys
import sysconfig
import venv
from functools import partial

import pytest

from tests import support
from tests.support import PATIENCE, ROOT

pytestmark = pytest.mark.slow

call = partial(support.call, seconds=2 * PATIENCE)


def wheel(folder):
    call(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs(source, tmp_path):
    home = tmp_path / "venv"
    venv.create(home)
    python = home / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    call(*pip, "install", "--no-deps", source(tmp_path), cwd=tmp_path)
    # Borrowing the dependencies saves a minute. A plain path does not bring the editable install.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    found = call(python, "-c", "import proxmesh; print(proxmesh.__file__)", cwd=tmp_path)
    assert found.startswith(str(home))
    assert "converged" in call(home / "bin" / "proxmesh", "demo", cwd=tmp_path)
    assert list(tmp_path.glob("runs/demo-*/report.html"))
