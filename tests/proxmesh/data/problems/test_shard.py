"""A table gives the model that its cells say."""

import logging

import numpy as np
import pytest

from proxmesh import InputError
from proxmesh.runfile.document import read_yaml
from tests.proxmesh.data.problems.runs import fit, table

RANDOM = np.random.default_rng(0)
A, B, NOISE = RANDOM.standard_normal((3, 24))
SICK = A + NOISE > 0


def coefficients(result):
    return list(result.details["coefficients"].values())


def test_no_intercept_fits_through_the_origin(tmp_path):
    y = 2 * A + 7 + NOISE
    data = table(a=A + 5, ones=[1] * 24, y=y)
    result = fit(tmp_path, data, intercept=False)
    expected = np.linalg.lstsq(np.c_[A + 5, np.ones(24)], y, rcond=None)[0]
    assert coefficients(result) == pytest.approx(expected, rel=1e-4)
    assert (result.details["intercept"], result.details["warnings"]) == (0, [])
    centred = fit(tmp_path, data, intercept=False, standardize=True).details
    assert centred["intercept"] != 0
    assert "standardize: scale" in centred["warnings"][0]


@pytest.mark.parametrize(
    "codes",
    [("042", "0042", "V30"), ("7.1", "7.10", "7"), ('"EU"', '"NA"', '"AS"'), ("1e3", "1000", "2")],
)
def test_codes_are_text(tmp_path, codes):
    model = fit(tmp_path, table(code=codes * 4, y=(5, 1, 0) * 4), one_hot="code").details
    effects = [model["coefficients"]["code=" + code.strip('"')] for code in codes]
    assert [*effects, model["intercept"]] == pytest.approx([3, -1, -2, 2], abs=1e-4)


def test_a_quoted_na_among_numbers_and_a_bare_one_among_names_are_missing(boot):
    data = 'a,k,y\n"1",EU,0\n"NA",EU,1\n"3",NA,1\n"4",AS,1\n"5",AS,0\n'
    pooled = boot(data, one_hot="k", missing="drop").pooled
    assert (pooled.rows, pooled.dropped_rows, pooled.taken_as_missing) == (3, 2, ("NA",))


def test_missing_values_replace_the_built_in_list(boot):
    data = "a,k,y\n1,EU,0\n-999.0,EU,1\n3,NA,1\n4,unknown,1\n5,NA,0\n"
    options = {"one_hot": "k", "missing": "drop", "missing_values": ["unknown", -999]}
    pooled = boot(data, **options).pooled
    assert (pooled.features, pooled.rows) == (("a", "k=EU", "k=NA"), 3)
    assert pooled.taken_as_missing == ("-999", "unknown")
    with pytest.raises(InputError, match="'nan' is not a number"):
        boot(data.replace("5,", "nan,"), **options)


@pytest.mark.parametrize("standardize", [True, False])
def test_a_column_that_varies_by_rounding_is_constant(tmp_path, standardize):
    data = table(c=[0.3, 0.1 + 0.2] * 12, a=A, y=2 * A + NOISE)
    result = fit(tmp_path, data, standardize=standardize)
    found = [*coefficients(result), result.details["intercept"]]
    assert found == pytest.approx([0, *np.polyfit(A, 2 * A + NOISE, 1)], abs=1e-4)
    assert "'c'" in result.details["notes"][0]


def test_drop_may_name_a_column_of_only_some_sites(boot):
    files = [table(a=A, y=SICK), table(a=A, Ward=B, y=SICK)]
    assert boot(files, drop="ward").pooled.features == ("a",)
    with pytest.raises(InputError, match=r"no agent has a column 'wart'.*'Ward'"):
        boot(files, drop="wart")


def test_the_first_lines_say_what_was_used(tmp_path, caplog):
    data = table(note=B, a=["?", *A[1:]], y=np.where(SICK, "sick", "fine"))
    with caplog.at_level(logging.INFO):
        fit(tmp_path, data, kind="logistic", drop="note", missing="drop")
    assert f"the label is column 'y'; positive: 'sick' ({SICK[1:].sum()} rows)" in caplog.text
    assert (
        "using 23 rows and 1 feature; dropped 1 row and 1 column ('note'); taken as missing: '?'"
    ) in caplog.text


def test_one_error_gives_the_lines_for_all_text_columns(boot):
    names = [f"p{row}" for row in range(24)]
    columns = {"name": names, "sex": "fm" * 12, "ward: 1": "abc" * 8, "skip": names}
    data = table(**columns, a=A, y=SICK)
    with pytest.raises(InputError) as caught:
        boot(data, drop="skip")
    pasted = read_yaml("\n".join(str(caught.value).splitlines()[-2:]), "pasted")[0]
    assert pasted == {"one_hot": ["sex", "ward: 1"], "drop": ["skip", "name"]}
    assert len(boot(data, **pasted).pooled.features) == 6
