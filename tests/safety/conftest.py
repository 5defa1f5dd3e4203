import numpy as np
import pytest

from flightstack.estimation import Estimate


@pytest.fixture
def estimate():
    """Builds an estimate: at rest and level at the origin, but for what is given."""

    def estimate(
        time, position=(0, 0, 0), velocity=(0, 0, 0), rotation=None, rates=(0, 0, 0), **rest
    ):
        rotation = np.eye(3) if rotation is None else rotation
        position, velocity, rates = np.array([position, velocity, rates], dtype=float)
        biases = {"gyro_bias": np.zeros(3), "accelerometer_bias": np.zeros(3)} | rest
        return Estimate(time, position, velocity, rotation, rates, 9.81 * rotation[2], **biases)

    return estimate
