import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flightstack.config.airframe import Airframe
from flightstack.sim.mixer import AirMode, mix

SIGNS = np.sign(Airframe().allocation)
WEIGHT = Airframe().weight
torques = st.floats(-2.0, 2.0)


def delivered(*request):
    """Roll, pitch, yaw and throttle."""
    return SIGNS @ mix(*request)[0] / 4


def test_the_mixer_has_the_signs_of_the_geometry():
    # Front-right, rear-right, rear-left, front-left. Positive roll lifts the left side, positive
    # pitch the tail, and positive yaw needs the clockwise rotors (PX4's 3 and 4).
    assert mix(0.5, 0.1, 0, 0, AirMode.OFF)[0] == pytest.approx((0.4, 0.4, 0.6, 0.6))
    assert mix(0.5, 0, 0.1, 0, AirMode.OFF)[0] == pytest.approx((0.4, 0.6, 0.6, 0.4))
    assert mix(0.5, 0, 0, 0.1, AirMode.OFF)[0] == pytest.approx((0.4, 0.6, 0.4, 0.6))


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        (AirMode.OFF, (0, 0, 0, 0)),
        (AirMode.ROLL_PITCH, (0.1, 0, 0, 0.1)),
        (AirMode.ROLL_PITCH_YAW, (0.1, 0, 0.05, 0.15)),
    ],
)
def test_air_mode_decides_which_torques_survive_zero_throttle(mode, expected):
    assert delivered(0.0, 0.1, 0.0, 0.05, mode) == pytest.approx(expected)


@pytest.mark.parametrize("mode", AirMode)
def test_full_throttle_gives_way_to_roll_and_pitch(mode):
    assert delivered(1.0, 0.1, -0.2, 0.0, mode) == pytest.approx((0.1, -0.2, 0, 0.7))


@given(st.floats(0.0, 1.0), torques, torques, torques, st.sampled_from(AirMode))
def test_motors_stay_in_range(throttle, roll, pitch, yaw, mode):
    assert all(0.0 <= each <= 1.0 for each in mix(throttle, roll, pitch, yaw, mode)[0])


@pytest.mark.parametrize("rates", [(15, 0, 0), (0, -20, 0), (0, 0, 3), (-4, 5, -2)])
def test_the_body_follows_a_rate_command(flight, rates):
    turning = flight(drag_scale=0).launch().hold(0.45, WEIGHT, rates)
    assert turning.body.rates == pytest.approx(rates, abs=0.5)


@pytest.mark.parametrize("gain", [8.0, 16.0])
def test_the_gain_is_the_airframes_in_physical_units(flight, gain):
    loop = {"gain": [gain] * 3, "integral_gain": [0] * 3, "derivative_gain": [0] * 3}
    turning = flight(
        rig={"airframe": {"rate_loop": loop}}, battery_charge=0.4, drag_scale=0, gyro_vibration=0
    ).launch()
    turning.hold(0.6, WEIGHT, (0, 2, 0))
    # Whatever the lags, a proportional loop falls behind by command / gain, after the 20 ms link.
    behind = 0.01 * (2 - turning.notes.column("/truth", "body_rates")[-60:, 1]).sum()
    assert behind / 2 == pytest.approx(1 / gain + 0.02 - 0.005 - 0.003, abs=0.006)


def test_the_integrator_holds_against_a_weak_motor(flight):
    lopsided = (
        flight(motor_gain=[0.9, 1, 1, 1], gyro_vibration=0, drag_scale=0)
        .launch((0, 0, 3))
        .hold(2.0, 1.03 * WEIGHT)
    )
    assert lopsided.body.rates[:2] == pytest.approx((0, 0), abs=0.04)
