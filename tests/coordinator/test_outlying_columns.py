import numpy as np
import pandas as pd
import pytest

from coordinator.outlying_columns import outlying_columns
from proxmesh.data.problems.shard import Shard
from proxmesh.data.tables.frames import read_frame
from proxmesh.runfile.problem import problem_from

PROBLEM = problem_from({"kind": "least-squares", "label": "y"})
#: Made-up columns of which a few values make most of the deviation.
HEAVY = {
    "lognormal": lambda rng, shape: rng.lognormal(0, 2, shape),
    "student": lambda rng, shape: rng.standard_t(2, shape),
    "mostly zeros": lambda rng, shape: rng.lognormal(0, 1.5, shape) * (rng.random(shape) < 0.02),
}


def warnings_on(sites):
    summaries = {}
    for site, rows in enumerate(sites):
        frame = pd.DataFrame(rows).add_prefix("c").assign(y=1.0)
        summaries[str(site)] = Shard(read_frame(frame, "rows", PROBLEM), PROBLEM).summary()
    return list(outlying_columns(summaries))


@pytest.mark.parametrize("count", [2, 10])
@pytest.mark.parametrize("kind", HEAVY)
def test_heavy_tails_are_no_other_unit_but_a_factor_of_a_thousand_mostly_is(kind, count):
    sites = HEAVY[kind](np.random.default_rng(0), (count, 500, 30))
    assert warnings_on(sites) == []
    sites[1] *= 1000
    assert len(warnings_on(sites)) >= 20


def test_a_centred_column_in_another_unit_and_a_code_for_no_value_are_named():
    sites = np.random.default_rng(0).normal([0, 50, 0], [1, 10, 1], (3, 100, 3))
    sites[2, :, 0] *= 10
    sites[1, :2, 1] = 999
    centred, coded = warnings_on(sites)
    assert "'c0'" in centred
    assert "at agent '2'" in centred
    assert "'c1'" in coded
    assert "at agent '1'" in coded
