"""Which classes are positive, where sites spell their labels differently."""

import numpy as np
import pytest

from proxmesh import InputError
from tests.proxmesh.data.problems.runs import table

A, NOISE = np.random.default_rng(0).standard_normal((3, 24))[::2]
SICK = A + NOISE > 0


def sites(*spellings):
    parts = np.array_split(np.arange(24), len(spellings))
    return [
        table(a=A[rows], y=[words[sick] for sick in SICK[rows].tolist()])
        for rows, words in zip(parts, spellings, strict=True)
    ]


@pytest.mark.parametrize("positive", [None, [1], ["true"]])
def test_true_and_one_are_one_label(boot, positive):
    mixed = boot(sites(("FALSE", "TRUE"), ("0", "1"), ("0.0", "1.0")), positive=positive)
    assert np.concatenate([own.targets for own in mixed.locals]).tolist() == list(2 * SICK - 1)


@pytest.mark.parametrize("odd", [("0", "1"), ("N", "Y"), ("1", "1")])
def test_a_positive_that_a_site_cannot_match_is_refused(boot, odd):
    with pytest.raises(InputError, match=r"agent '1'.*matches none"):
        boot(sites(("no", "yes"), odd), positive="yes")


def test_a_site_may_have_only_negatives(boot):
    assert not boot(sites(("no", "yes"), ("no", "no")), positive="yes").pooled.warnings
    others = sites(("no", "yes"), ("flu", "cold"))
    assert boot(others, positive="yes", negative=["no", "flu", "cold"]).pooled.positive == ("yes",)
    with pytest.raises(InputError, match="'cold', which must be in just one"):
        boot(others, positive="yes", negative=["no", "flu"])
