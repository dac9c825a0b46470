"""Renaming a field must not rename a key in users' files."""

import pytest

from tests.stored.keys import HERE, listed_keys, stored_keys, written


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return stored_keys(tmp_path_factory.mktemp("runs"))


def test_no_stored_key_has_gone(stored):
    assert not sorted(listed_keys() - stored), (
        "keep the old key; or carry it over in the format's upgrade, then delete it from keys.txt"
    )


def test_every_stored_key_is_listed(stored):
    assert not sorted(stored - listed_keys()), (
        "see that older files open without it, then run `python -m tests.stored.keys`"
    )


def test_every_key_of_an_earlier_version_is_upgraded_to_one_of_today():
    """The controller and the steps would pass over an unknown key, and start afresh in silence."""
    folders = [state.parent for state in HERE.glob("[0-9]*/**/state")]
    assert folders
    assert not sorted({key for out in folders for key in written(out)} - listed_keys())
