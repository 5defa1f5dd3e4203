from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

import flightstack
from flightstack.analysis.summary import summarize


@pytest.fixture
def fly(tmp_path):
    """Flies a shipped mission, or a list of steps after a take-off, and returns what happened."""
    numbers = count()

    def fly(mission, overrides=None, seed=0):
        if isinstance(mission, list):
            mission = flightstack.build_mission(
                {"step": [{"do": "takeoff", "height": 1.5}, *mission]}
            )
        rig = flightstack.load_rig(None, overrides)
        result = flightstack.fly(mission, rig, seed=seed, log=tmp_path / f"{next(numbers)}.mcap")
        log = flightstack.read_log(result.log)
        kinds, names = np.array(log["/event"]["kind"]), np.array(log["/event"]["name"])
        return SimpleNamespace(
            outcome=result.outcome,
            reason=result.reason,
            log=log,
            summary=summarize(result.log),
            guard=names[kinds == "guard"].tolist(),
            steps=names[kinds == "step"].tolist(),
        )

    return fly
