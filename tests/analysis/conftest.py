"""A made-up flight whose figures are known exactly."""

import math

import numpy as np
import pytest

from flightstack.config.rig import load_rig
from flightstack.log import LogWriter

OFFSET = 0.03  # m, by which the truth is above the reference during the flip


def _write_flight(path, *, seconds=4.0, truth=True, outcome="completed", name="demo", extra=None):
    """Hover for 1 s, flip backwards for 1 s on a small circle, then hover to the end."""
    mission = {"name": name, "obstacle": [{"center": [1.0, 1.0, 1.0], "radius": 0.3}]}
    random, zero = np.random.default_rng(0), np.zeros(3)
    steps = {0: "takeoff", 100: "flip", 200: "hover"}
    with LogWriter(path, mission=mission, rig=load_rig().resolved(), seed=7) as log:
        for tick in range(round(100 * seconds)):
            time, flipping = tick / 100, 100 <= tick < 200
            if tick in steps:
                log.record("/event", time, kind="step", name=steps[tick], index=tick // 100)
            angle = 2 * math.pi * (time - 1.0) if flipping else 0.0
            state = {
                "position": np.array([0.5 * math.sin(angle), 0.0, 2.0 - 0.5 * math.cos(angle)]),
                "velocity": zero,
                "quaternion_wxyz": np.array([math.cos(angle / 2), 0.0, -math.sin(angle / 2), 0.0]),
                "body_rates": np.array([0.0, -2 * math.pi * flipping, 0.0]),
            }
            log.record("/reference", time, **state, thrust=2.0)
            for topic, scale in {"/truth": 1.0, "/estimate": 2.0}.items():
                if truth or topic != "/truth":
                    position = state["position"] + (0.0, 0.0, scale * OFFSET * flipping)
                    log.record(topic, time, **state | {"position": position})
            log.record("/command", time, thrust=2.0, body_rates=state["body_rates"], source="mpc")
            solve = {"status": "converged", "iterations": 2, "seconds": 5e-4, "kkt_error": 1e-4}
            log.record("/solver", time, **solve)
            log.record("/tick", time, period=0.01, seconds=1e-3, imu_age=0.003)
            force = np.array([0.0, 0.0, 9.81]) + 0.1 * random.standard_normal(3)
            rates = state["body_rates"]
            log.record("/imu", time, gyro=rates, accelerometer=force, arrival=time + 0.003)
            if extra is not None:
                extra(log, tick, time)
        if outcome is not None:
            log.record("/event", seconds, kind="outcome", name=outcome, detail="")
    return path


@pytest.fixture(scope="session")
def write_flight():
    return _write_flight


@pytest.fixture(scope="session")
def flight_log(tmp_path_factory):
    return _write_flight(tmp_path_factory.mktemp("flight") / "demo.mcap")
