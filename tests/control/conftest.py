import numpy as np
import pytest

from flightstack.control.horizon import WINDOW
from flightstack.control.prediction import Prediction
from flightstack.lie import so3
from flightstack.reference.samples import HeldSegment


@pytest.fixture
def state_at():
    def build(position=(0, 0, 1.5), velocity=(0, 0, 0), turn=(0, 0, 0), rates=(0, 0, 0), time=0.0):
        position, velocity, rates = np.array([position, velocity, rates], dtype=float)
        zero = np.zeros(3)
        return Prediction(time, position, velocity, zero, so3.exp(turn), rates, zero, zero)

    return build


@pytest.fixture
def hover_at():
    def build(airframe, position=(0, 0, 1.5), turn=(0, 0, 0)):
        held = HeldSegment(np.array(position, dtype=float), so3.exp(turn), airframe, WINDOW)
        return held.samples(0, WINDOW)

    return build
