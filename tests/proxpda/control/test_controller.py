"""The controller through a restore and a loss, and the rules by which it cuts β."""

import json

import networkx as nx
import pytest

from proxpda.control.auto import AutoBeta
from proxpda.control.constants import problem_constants
from proxpda.control.plan import Settings
from proxpda.control.trend import Window
from proxpda.forms import profile
from proxpda.methods import Method
from proxpda.steps.measures import Measures
from tests.proxpda.control.problems import cancer, quartics, slope
from tests.proxpda.lockstep import Lockstep, network_of

RING = nx.cycle_graph(4)


@pytest.mark.parametrize("method", ["prox-pda", "prox-gpda"])
def test_a_controller_restored_after_every_lease_makes_the_same_run(method):
    straight, restored = Lockstep(quartics(4), RING, method), Lockstep(quartics(4), RING, method)
    straight.run()
    while restored.run(restored.outcome.rounds + 1).status == "max_rounds":
        dumped = json.dumps(restored.controller.dump(), allow_nan=False)
        restored.controller = restored.fresh_controller()
        restored.controller.load(json.loads(dumped))
    assert restored.outcome.plans == straight.outcome.plans
    assert restored.x.tobytes() == straight.x.tobytes()


@pytest.mark.parametrize("method", list(Method))
def test_the_survivors_of_a_loss_solve_their_own_problem(method):
    run = Lockstep(cancer(4, columns=2), RING, method)
    run.run(20)
    run.lose(1)
    assert run.run(1500).status == "converged"
    assert slope(run.problems, run.x) < 1e-5


def review_descent(auto, objective_slope=-1.0, pairing_slope=0.0):
    """Show `auto` a window in which the agents move far and disagree little."""
    window = Window()
    for r in range(20):
        row = Measures(objective_slope * r, 1.0, 1e-3, 1.0, move=1.0, pairing=pairing_slope * r)
        window.add([row])
    known = problem_constants(
        Settings(Method.PROX_GPDA), list(map(profile, quartics(4))), network_of(RING)
    )
    auto.review(window, 20, known)


def test_the_floor_that_a_blow_up_sets_is_dropped_once_only():
    auto = AutoBeta(beta=1.0, metric=None)
    for holds in False, True:
        auto.roll_back(failed := auto.beta)
        for _ in range(5):
            review_descent(auto)
        assert (auto.beta > failed) == holds


@pytest.mark.parametrize(("slopes", "cut"), [((-1.0, 0.0), True), ((1.0, -2.0), False)])
def test_beta_is_not_cut_while_only_a_growing_violation_lowers_the_lagrangian(slopes, cut):
    auto = AutoBeta(beta=1.0, metric=None)
    review_descent(auto, *slopes)
    assert (auto.beta < 1.0) == cut
