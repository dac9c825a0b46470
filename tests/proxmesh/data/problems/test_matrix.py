"""Features that are put together in blocks are those of the whole table."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from proxmesh.data.tables import table as table_module
from proxpda.objectives import design
from tests.proxmesh.data.problems.runs import fit, table

RANDOM = np.random.default_rng(0)
A, B, NOISE = RANDOM.standard_normal((3, 600))
SITE = RANDOM.integers(20, size=600)
SICK = A - B + SITE % 3 + 2 * NOISE > 1
GAPS = np.where(np.arange(600) < 50, "", B.astype(str))


def test_the_size_of_the_blocks_changes_no_bit(boot, monkeypatch):
    data = table(a=A, k=np.where(A > 2, "", SITE.astype(str)), b=GAPS, flag=A > 0, y=SICK)

    def built():
        run = boot(data, one_hot="k", missing="mean", divide_by=3)
        digests = [own._summary[2].digest for own in run.sources.values()]
        return run.pooled, digests, [own.features.matrix.tobytes() for own in run.locals]

    whole = built()
    monkeypatch.setattr(table_module, "_BLOCK_CELLS", 50)
    assert built() == whole


def test_a_tall_table_keeps_many_indicators_sparse(boot, tmp_path, monkeypatch):
    data, options = table(a=A, site=SITE, b=B, y=SICK), {"one_hot": "site"}
    plain = boot(data, **options).locals[0]
    monkeypatch.setattr(design, "_TALL_ROWS", 100)
    tall, x = boot(data, **options).locals[0], RANDOM.normal(0, 0.3, plain.dim)
    assert isinstance(tall.features, design.SideBySide)
    for method in ("gradient", "hessian", "hessian_diagonal"):
        np.testing.assert_allclose(getattr(tall, method)(x), getattr(plain, method)(x), atol=1e-13)
    batches = (own.sample_minibatch(x, np.random.default_rng(0)) for own in (tall, plain))
    np.testing.assert_allclose(*(batch.gradient for batch in batches), atol=1e-13)

    ridge = {"penalty": {"kind": "ridge", "weight": 1 / 600}, "standardize": False}
    found = fit(tmp_path, data, kind="logistic", **options, **ridge).details["coefficients"]
    expected = LogisticRegression(solver="newton-cholesky", tol=1e-10)
    expected.fit(np.c_[A, np.eye(20)[SITE], B], SICK)
    assert list(found.values()) == pytest.approx(expected.coef_[0], abs=1e-6)
