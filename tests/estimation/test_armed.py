"""What the filter may believe in flight, and how it bears vibration."""

import math

import numpy as np
import pytest

from flightstack.estimation import Estimator
from flightstack.lie import so3
from flightstack.vehicle import ImuSample, PoseSample

SHIFT = np.array([0.0, 1.5, 0.0])


def arm(flight, estimate):
    flight.estimator.armed = estimate.time > 0.6


def turned(*degrees):
    return lambda pose: pose.rotation @ so3.exp(np.radians(degrees))


def test_a_glitch_that_a_vehicle_could_turn_in_a_frame_does_not_restart_it(make_flight):
    flight = make_flight().spoil("poses", 1.0, 1.04, rotation=turned(0, 0, 20)).run(arm)
    assert len(flight.rejected()) == 4
    assert flight.worst()[2] < 0.02


def test_a_restart_in_flight_does_not_open_the_gate(make_flight):
    flight = make_flight().spoil("imu", 1.0, 1.01, gyro=lambda _: np.array([7.0, 0.0, 0.0]))
    flight.spoil("imu", 1.01, 1.04, gyro=lambda _: np.array([14.0, 0.0, 0.0]))
    flight.spoil("poses", 1.2, 1.45, rotation=turned(180, 0, 0)).run(arm, attitude_gate_deg=2.0)
    assert min(flight.rejected()) < 1.05
    assert flight.estimator.converged
    assert flight.worst(1.2)[2] < 0.1


def test_a_lasting_jump_is_not_believed_in_flight(make_flight):
    flight = make_flight(duration=3.8)
    flight.spoil("poses", 2.5, 9.0, position=lambda pose: pose.position + SHIFT).run(arm)
    assert flight.estimator.last_fused_time < 2.5
    assert flight.worst()[0] < 0.1


def test_poses_that_were_given_up_are_never_fused_again(make_flight):
    def give_up(flight, estimate):
        if estimate.time > 1.0:
            flight.estimator.give_up_poses()

    flight = make_flight().run(give_up)
    assert flight.estimator.last_fused_time < 1.02
    assert flight.estimates[-1].time > 2.9


def test_heavy_vibration_is_measured_and_not_taken_for_impacts(make_flight):
    random = np.random.default_rng(0)
    flight = make_flight().spoil(
        "imu",
        0.0,
        9.0,
        gyro=lambda sample: sample.gyro + random.normal(0.0, 0.3, 3),
        accelerometer=lambda sample: sample.accelerometer + random.normal(0.0, 12.0, 3),
    )
    late = flight.run(arm).estimates[-80:]
    assert np.mean([each.accelerometer_vibration for each in late]) == pytest.approx(12, rel=0.1)
    assert np.mean([each.gyro_vibration for each in late]) == pytest.approx(0.3, rel=0.1)
    assert flight.rejected() == []
    assert math.sqrt(np.mean(flight.errors()[:, 3:6] ** 2)) < 0.16


def test_the_gyro_integral_gives_the_mean_rates(make_flight):
    flight = make_flight().run()
    before, after = flight.estimates[140], flight.estimates[210]
    times = np.linspace(before.time, after.time, 500)
    mean = np.mean([flight.truth(time)[3] for time in times], axis=0) + flight.bias[:3]
    found = (after.gyro_integral - before.gyro_integral) / (after.time - before.time)
    assert found == pytest.approx(mean, abs=0.03)


def test_poses_that_are_noisier_than_the_settings_say_are_weighed_as_such():
    estimator, random = Estimator(), np.random.default_rng(0)
    for time in np.arange(0.0, 2.0, 0.01).tolist():
        estimator.add_imu(ImuSample(time, time, np.zeros(3), np.array([0.0, 0.0, 9.81])))
        position, turn = random.normal(0.0, [[0.003], [0.015]], (2, 3))
        estimator.add_pose(PoseSample(time, time, position, so3.exp(turn)))
    assert estimator.converged
    assert np.abs(estimator.estimate().velocity).max() < 0.03
