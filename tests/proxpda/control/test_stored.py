import dataclasses

import pytest

from proxpda.control import controller, stored

PARTS = {
    "position": (stored.POSITION, controller._Position),
    "auto": (stored.AUTO, controller.AutoBeta),
    "criterion": (stored.CRITERION, controller.StoppingCriterion),
    "window": (stored.WINDOW, controller.Window),
    "progress_log": (stored.PROGRESS_LOG, controller.ProgressLog),
    "checks": (stored.CHECKS, controller.Checks),
}


@pytest.mark.parametrize("name", [f.name for f in dataclasses.fields(controller._ControllerState)])
def test_every_attribute_of_the_controller_has_a_key_of_its_own(name):
    part, kind = PARTS[name]
    assert set(part.fields) == {field.name for field in dataclasses.fields(kind)}
    assert len(set(part.fields.values())) == len(part.fields)
