import pytest

from flightstack.config.airframe import Airframe
from flightstack.lie import so3
from flightstack.sim.settings import SimSettings
from flightstack.sim.sitl.failure_detector import FailureDetector
from flightstack.sim.sitl.parameters import starting_parameters


def first_termination(rotation_vector, *assignments, watching=True):
    detector, rotation = FailureDetector(), so3.exp(rotation_vector)
    parameters = starting_parameters(Airframe(), SimSettings(), None, assignments)
    times = (0.01 * tick for tick in range(200))
    return next(
        (now for now in times if detector.terminates(now, rotation, parameters, watching=watching)),
        None,
    )


@pytest.mark.parametrize("turn", [(3.1, 0, 0), (0, 3.1, 0), (-1.5, 0, 0), (0, 1.5, 0)])
def test_a_vehicle_that_stays_overturned_is_stopped(turn):
    assert first_termination(turn) == pytest.approx(0.5, abs=0.011)


def test_braking_offboard_flips_and_the_circuit_breaker_stop_nothing():
    assert first_termination((0.8, 0, 0)) is None
    assert first_termination((3.1, 0, 0), watching=False) is None
    assert first_termination((3.1, 0, 0), "CBRK_FLIGHTTERM=121212") is None
    assert first_termination((3.1, 0, 0), "FD_FAIL_R=0") is None
