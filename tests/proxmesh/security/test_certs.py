"""`proxmesh certs`, and how a party's files are checked before it starts."""

import shutil
import stat

import pytest

from protocol.address import SetupError
from protocol.security import COORDINATOR_PARTY, agent_party
from proxmesh.security.certs import issue_all, party_folder
from proxmesh.security.credentials import read_credentials
from proxpda.errors import InputError
from tests.support import cli, write_run
from tests.system.deploy.runs import AWKWARD_IDS

A = agent_party("a")


def test_every_party_gets_a_private_folder_of_its_own(tmp_path):
    ids = [*AWKWARD_IDS, "../up", "coordinator", "authority", "x" * 100]
    run = write_run(
        tmp_path, topology=[[ids[0], id_] for id_ in ids[1:]], problem={"kind": "custom"}
    )
    done = cli("certs", run, "--out", out := tmp_path / "certs")
    assert done.returncode == 0, done.stderr
    assert "PRIVATE" not in done.stdout + done.stderr
    keys = list(tmp_path.rglob("key.pem"))
    assert len({key.read_bytes() for key in keys}) == len(ids) + 2
    assert {(key.parent.parent, stat.S_IMODE(key.stat().st_mode)) for key in keys} == {(out, 0o600)}
    for party in (COORDINATOR_PARTY, *map(agent_party, ids)):
        assert read_credentials(None, party_folder(out, party), party=party).certificates


def test_a_second_call_keeps_the_authority_and_issues_what_is_due(tmp_path):
    issue_all(tmp_path, "a", days=0, renew=False)
    authority = (tmp_path / "agent-a" / "ca.pem").read_bytes()
    with pytest.raises(InputError, match="valid only from"):
        read_credentials(None, tmp_path / "agent-a", party=A)
    assert len(issue_all(tmp_path, "a", days=1, renew=False)) == 2
    assert issue_all(tmp_path, "ab", days=1, renew=False) == [tmp_path / "agent-b"]
    assert len(issue_all(tmp_path, "ab", days=1, renew=True)) == 3
    assert {path.read_bytes() for path in tmp_path.glob("*/ca.pem")} == {authority}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("ours/agent-b/cert.pem", "belongs to agent 'b', not to agent 'a'"),
        ("other/agent-a/cert.pem", "was not issued to a party by the CA"),
        ("other/agent-a/ca.pem", "was not issued to a party by the CA"),
        ("ours/agent-b/key.pem", "cannot use the certificate"),
    ],
)
def test_a_file_that_does_not_belong_is_named(source, cause, tmp_path):
    for authority in ("ours", "other"):
        issue_all(tmp_path / authority, "ab", days=1, renew=False)
    shutil.copy(tmp_path / source, tmp_path / "ours" / "agent-a")
    with pytest.raises((InputError, SetupError), match=cause):
        read_credentials(None, tmp_path / "ours" / "agent-a", party=A)


def test_the_folder_of_all_is_not_one_partys(tmp_path):
    issue_all(tmp_path, "a", days=1, renew=False)
    with pytest.raises(InputError, match="wrote for one party"):
        read_credentials(None, tmp_path, party=A)


def test_a_token_comes_from_the_file_or_else_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("PROXMESH_TOKEN", "from the environment")
    assert read_credentials(None).token == "from the environment"
    (file := tmp_path / "token").write_text("\ufefffrom the file\r\n")
    assert read_credentials(file).token == "from the file"
    file.write_text("\n")
    with pytest.raises(InputError, match="must hold one secret"):
        read_credentials(file)
