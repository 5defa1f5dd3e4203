"""Dead reckoning of a level vehicle whose thrust and drag are not its file's."""

import math

import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.lie import so3
from flightstack.safety.reckoning import DeadReckoning, Trust

AIRFRAME, UP = Airframe(), np.array([0.0, 0.0, 1.0])


@pytest.fixture
def velocity_error(estimate):
    def velocity_error(vibration, seed=0, *, push=(0, 0, 0), ghost=False):
        """m/s, after a climb and a hover in sight, and three seconds of blind descent."""
        random, reckoning = np.random.default_rng(seed), DeadReckoning(AIRFRAME, estimate(0.0))
        position, velocity, scale, drag = np.zeros(3), np.zeros(3), 0.87, np.array([0.3, 0.3, 0.4])
        for time in np.arange(0.01, 7.0, 0.01):
            blind = time > 4.0
            wanted = -0.7 if blind else 1.2 * math.sin(min(time, 2.0) * math.pi / 2.0)
            load = (GRAVITY + 3.0 * (wanted - velocity[2])) / scale
            force = scale * load * UP - drag * (velocity - (0.5, 0.0, 0.0))
            force += np.multiply(push, 5.0 < time < 5.3)
            position = position + 0.01 * velocity + 5e-5 * (force - GRAVITY * UP)
            velocity = velocity + 0.01 * (force - GRAVITY * UP)
            measured = force + 0.2 + 0.63 * vibration * random.standard_normal(3)
            seen = (position + 0.001 * random.standard_normal(3), velocity, np.eye(3))
            if blind and ghost:
                seen = (np.zeros(3), UP, so3.exp(UP[::-1]))
            state = estimate(time, *seen, accelerometer_vibration=vibration)
            trust = Trust.NOTHING if blind else Trust.ALL
            reckoning.update(state, measured, load * AIRFRAME.mass, trust)
        assert reckoning.disturbance.thrust_scale == pytest.approx(scale, abs=0.03)
        assert math.dist(reckoning.estimate().position, position) < 1.2
        return math.dist(reckoning.estimate().velocity, velocity)

    return velocity_error


def test_under_heavy_vibration_it_beats_the_accelerometer_by_far(velocity_error):
    integrated = 8.0 * math.sqrt(0.004 * 3.0 * 3)  # the noise alone, on three axes
    assert np.mean([velocity_error(8.0, seed) for seed in range(3)]) < 0.3 * integrated


@pytest.mark.parametrize("push", [(12, 0, 0), (0, 3, 0), (0, 0, -12)])
def test_a_push_is_felt_though_the_model_knows_nothing_of_it(velocity_error, push):
    assert velocity_error(1.0, push=push) < 0.35


def test_an_estimate_that_is_not_trusted_does_not_move_it(velocity_error):
    assert velocity_error(1.0, ghost=True) == velocity_error(1.0)
