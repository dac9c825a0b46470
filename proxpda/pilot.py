"""Stored pickles name `Schedule` as `proxpda.pilot.plan.Schedule`. This lets them load."""

import sys

from proxpda.control import plan

sys.modules[f"{__name__}.plan"] = plan
