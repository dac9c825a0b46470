"""The round of `beta: auto`, against the paper's."""

import networkx as nx
import numpy as np

from proxpda.steps import metric
from proxpda.steps.metric import LOCAL_METRIC
from tests.proxpda.control.problems import cancer
from tests.proxpda.lockstep import Lockstep

RING = nx.cycle_graph(4)


def test_with_unit_metrics_and_no_relaxation_the_scaled_round_is_the_papers(monkeypatch):
    monkeypatch.setattr("proxpda.control.auto.RELAXATION", 1.0)
    monkeypatch.setattr("proxpda.control.auto.SUBPROBLEM_CUT", 0.0)
    monkeypatch.setattr(metric.PlainMetric, "refresh", lambda *_: {LOCAL_METRIC: np.eye(2)})
    scaled = Lockstep(cancer(4, columns=2), RING)
    plain = Lockstep(cancer(4, columns=2), RING, beta=scaled.controller.beta_start)
    # The first round only trades metrics.
    scaled.run(watch=lambda run: run.outcome.rounds == 16)
    plain.run(watch=lambda run: run.outcome.rounds == 15)
    np.testing.assert_allclose(scaled.x, plain.x, rtol=1e-9)
