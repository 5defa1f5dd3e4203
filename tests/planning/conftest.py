import numpy as np
import pytest

from flightstack import build_mission, load_rig
from flightstack.planning.planner import plan_mission
from flightstack.reference.samples import Stance


@pytest.fixture
def legs_of():
    """Plans steps after a take-off to 1.5 m, and returns their legs without it and the landing."""

    def legs_of(*steps, overrides=None, **keys):
        mission = build_mission({"step": [{"do": "takeoff", "height": 1.5}, *steps], **keys})
        start = Stance(np.array([0.0, 0.0, 0.03]), 0.0)
        return plan_mission(mission, load_rig(overrides=overrides), start).legs[1:-1]

    return legs_of
