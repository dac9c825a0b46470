"""What a change makes of the members and links."""

import pytest

from coordinator.membership import Membership
from protocol.changes import Change
from proxpda.errors import InputError
from proxpda.network import Network

PATH = Network(tuple("abc"), [(0, 1), (1, 2)])


def after(*changes):
    return Membership.of(PATH, [Change(at_round=0, **change) for change in changes])


def test_the_parts_of_one_change_take_effect_together():
    changed = after({"join": "d", "links": ["a", "c"], "leave": "b"})
    assert changed.links == (("a", "d"), ("c", "d"))


def test_an_index_is_kept_for_good_and_the_count_follows_all_but_losses():
    changed = after({"leave": "a"}, {"join": "d", "links": ["c"]}, {"lost": ["b"]})
    assert (changed.indices, changed.count) == ({"a": 0, "b": 1, "c": 2, "d": 3}, 3)
    again = changed.after(Change(at_round=0, join="b", links=("d",)))
    assert (again.network.agents, again.indices["b"], again.lost) == (("b", "c", "d"), 1, ())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ([{"leave": "b"}], r"split the graph into \['a'\] and \['c'\]"),
        ([{"leave": "a"}, {"leave": "b"}, {"leave": "c"}], "leave no agent"),
        ([{"leave": "a"}, {"join": "a", "links": ["b"]}], "belongs to an agent that has left"),
        ([{"leave": "a", "join": "a", "links": ["b"]}], "belongs to a member"),
        ([{"lost": ["a"]}, {"leave": "a"}, {"leave": "a"}], "'a' is no longer a member"),
        ([{"leave": "a", "link": [["a", "c"]]}], "'a' is no longer a member"),
        ([{"join": "d", "links": ["d"]}], "cannot be linked to itself"),
        ([{"link": [["b", "a"]]}], "linked already"),
        ([{"unlink": [["a", "c"]]}], "no link between 'a' and 'c'"),
        ([{"link": [["a", "z"]]}], "no agent 'z'"),
    ],
)
def test_an_impossible_change_is_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=cause):
        after(*changes)
