"""Dead reckoning's frames, signs and cases, each over a few exact steps."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.lie import so3
from flightstack.safety.reckoning import DeadReckoning, Trust

AIRFRAME = Airframe(drag=(0.063, 0.063, 0.021))  # 0.3 and 0.1 per second
START, STEP, PLACE, UP = 10.0, 0.02, np.array([1.0, -2.0, 0.5]), np.array([0.0, 0.0, 1.0])
TILTED = so3.from_yaw_pitch_roll(1.0) @ so3.exp([0.3, -0.2, 0.0])
BIASES = {"gyro_bias": np.array([0.1, 0, -0.2]), "accelerometer_bias": np.array([0.5, -0.4, 0.3])}


class Vehicle:
    """A point with a fixed attitude that obeys the model exactly, and its reckoning."""

    def __init__(self, estimate, rotation=None):
        self.time, self.position, self.velocity = START, PLACE, np.zeros(3)
        self.rotation, self._estimate = np.eye(3) if rotation is None else rotation, estimate
        self.phantom_turn = np.zeros(3)  # rad, that only the gyro has seen
        self.reckoning = DeadReckoning(AIRFRAME, self.estimate())

    def estimate(self, **keys):
        integral = self.time * BIASES["gyro_bias"] + self.phantom_turn
        keys = BIASES | {"gyro_integral": integral} | keys
        return self._estimate(self.time, self.position, self.velocity, self.rotation, **keys)

    def fly(
        self, seconds, trust=Trust.NOTHING, load=1.0, *, push=0.0, felt=True, step=STEP, **keys
    ):
        """`load` is in g. `push` is in m/s², world; `misread` is added to what is felt."""
        misread, drag = keys.pop("misread", 0.0), np.array([0.3, 0.3, 0.1])
        for _ in range(round(seconds / step)):
            force = load * GRAVITY * UP - math.sqrt(load) * drag * (self.velocity @ self.rotation)
            force += push * np.ones(3) @ self.rotation
            change = step * (self.rotation @ force - GRAVITY * UP)
            self.position = self.position + step * (self.velocity + 0.5 * change)
            self.time, self.velocity = self.time + step, self.velocity + change
            measured = force + misread if felt else None
            self.reckoning.update(self.estimate(**keys), measured, load * AIRFRAME.weight, trust)
        return self

    @property
    def errors(self):
        """Of the reckoned position and velocity."""
        reckoned = self.reckoning.estimate()
        return np.r_[reckoned.position - self.position, reckoned.velocity - self.velocity]


@pytest.fixture
def vehicle(estimate):
    return Vehicle(estimate)


@pytest.mark.parametrize("keys", [{}, {"felt": False}, {"step": 0.06, "misread": 3.0}])
def test_thrust_and_drag_act_in_the_body_s_axes_whether_or_not_they_are_felt(estimate, keys):
    vehicle = Vehicle(estimate, TILTED).fly(0.6, load=2.0, **keys)
    assert math.hypot(*vehicle.velocity) > 5.0
    assert vehicle.errors == pytest.approx(np.zeros(6), abs=1e-6)


@pytest.mark.parametrize("trust", Trust)
def test_the_attitude_is_the_gyro_s_in_body_axes_unless_poses_are_wholly_trusted(estimate, trust):
    vehicle, turn = Vehicle(estimate, TILTED), np.array([0.2, 0.0, 0.1])
    vehicle.time, vehicle.rotation, vehicle.phantom_turn = START + STEP, np.eye(3), turn
    vehicle.reckoning.update(vehicle.estimate(), None, 0.0, trust)
    expected = np.eye(3) if trust is Trust.ALL else TILTED @ so3.exp(turn)
    assert vehicle.reckoning.estimate().rotation == pytest.approx(expected)


@pytest.mark.parametrize(
    ("load", "felt", "climb"), [(0.1, 1.0, 0.0), (0.6, 1.5, 0.0), (0.9, 1.0, 0.0), (0.9, 1.1, 0.2)]
)
def test_the_ground_bears_it_until_the_thrust_does_or_it_is_felt_to_rise(
    vehicle, load, felt, climb
):
    for _ in range(10):
        vehicle.time += STEP
        force, thrust = felt * GRAVITY * UP, load * AIRFRAME.weight
        vehicle.reckoning.update(vehicle.estimate(), force, thrust, Trust.NOTHING)
    assert vehicle.errors == pytest.approx([0, 0, 0, 0, 0, climb], abs=0.01)


def test_once_it_has_flown_it_falls_without_thrust(vehicle):
    vehicle.fly(0.1).fly(0.2, load=0.0)
    assert vehicle.reckoning.estimate().velocity == pytest.approx([0, 0, -0.2 * GRAVITY])


@pytest.mark.parametrize("step", [0.0, -0.1])
def test_an_estimate_that_is_not_newer_changes_nothing(vehicle, step):
    time = vehicle.fly(0.1, load=2.0).time
    vehicle.time += step
    vehicle.reckoning.update(vehicle.estimate(), None, 9.0, Trust.ALL)
    assert vehicle.reckoning.estimate().time == time
    assert vehicle.errors == pytest.approx(np.zeros(6), abs=1e-6)


@pytest.mark.parametrize(
    ("step", "silent", "gap"),
    [(0.04, False, False), (0.06, False, True), (0.01, True, True), (0.0, True, False)],
)
def test_a_gap_is_a_long_step_or_any_step_after_a_silent_imu(vehicle, step, silent, gap):
    vehicle.fly(STEP, imu_silent=silent).time += step
    assert vehicle.reckoning.has_gap_before(vehicle.estimate()) is gap


def test_after_a_gap_it_goes_on_from_the_guess_and_forgets_what_it_felt_before(vehicle):
    vehicle.fly(STEP, misread=50.0)
    vehicle.time, vehicle.position, vehicle.velocity = START + 1.0, PLACE + 1.0, np.ones(3)
    state, vehicle.rotation = vehicle.estimate(), TILTED
    vehicle.reckoning.bridge(state, SimpleNamespace(**vars(vehicle)))
    assert vehicle.fly(0.2).errors == pytest.approx(np.zeros(6), abs=1e-6)


@pytest.mark.parametrize(
    ("trust", "followed"), [(Trust.NOTHING, 0), (Trust.HEIGHT, (0, 0, 1)), (Trust.ALL, 1)]
)
@pytest.mark.parametrize("before", [Trust.NOTHING, None])
def test_a_jump_is_followed_on_the_trusted_axes_and_teaches_nothing(
    vehicle, trust, followed, before
):
    vehicle.fly(0.24, before or trust)
    vehicle.position, vehicle.velocity = vehicle.position + 1.0, vehicle.velocity + 0.1
    errors = vehicle.fly(0.04, trust).errors
    assert errors == pytest.approx(np.outer([1, 0.1], np.ones(3) * followed - 1).ravel(), abs=0.01)
    assert vehicle.reckoning.disturbance.thrust_scale == pytest.approx(1.0, abs=0.01)


def test_a_wind_that_was_learnt_in_sight_is_reckoned_with_when_blind(estimate):
    wind, vehicle = np.array([0.8, -0.5, 0.0]), Vehicle(estimate, so3.from_yaw_pitch_roll(2.0))
    vehicle.fly(0.4, Trust.ALL, 1.5).fly(1.2, Trust.ALL, push=wind)
    assert vehicle.reckoning.disturbance.acceleration == pytest.approx(wind, abs=0.2)
    assert vehicle.fly(0.4, push=wind, felt=False).errors == pytest.approx(np.zeros(6), abs=0.12)


def test_an_accelerometer_s_bias_that_was_learnt_in_sight_moves_nothing_when_blind(estimate):
    bias, vehicle = np.array([0.0, 0.0, 0.2]), Vehicle(estimate, TILTED)
    vehicle.fly(1.2, Trust.ALL, misread=bias).fly(0.8, misread=bias)
    assert vehicle.errors == pytest.approx(np.zeros(6), abs=0.06)


def test_a_blow_changes_the_velocity_at_once_and_is_not_learnt(estimate):
    vehicle = Vehicle(estimate, TILTED).fly(0.12, felt=False).fly(0.06, push=np.array([0, -20, 9]))
    assert vehicle.errors[3:] == pytest.approx(np.zeros(3), abs=0.03)
    assert vehicle.reckoning.disturbance.acceleration == pytest.approx(np.zeros(3))
    assert vehicle.fly(0.2).errors == pytest.approx(np.zeros(6), abs=0.05)


def test_under_vibration_the_same_reading_is_hardly_believed(vehicle):
    vehicle.fly(0.3, load=1.5).fly(0.06, misread=np.array([8.0, 0, 0]), accelerometer_vibration=8.0)
    assert abs(vehicle.errors).max() < 0.05


def test_a_gust_is_taken_up_quickly_and_then_fades(vehicle):
    gust = np.array([3.0, 0.0, 0.0])
    vehicle.fly(0.6, Trust.ALL, 1.5).fly(0.36, push=gust, accelerometer_vibration=1.0)
    assert vehicle.reckoning.disturbance.acceleration == pytest.approx(gust, abs=0.6)
    assert vehicle.fly(0.9, felt=False).reckoning.disturbance.acceleration[0] < 1.0


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, -1, 0)])
def test_a_tilt_that_the_gyro_has_made_up_is_taken_back_when_no_drag_follows(estimate, axis):
    vehicle = Vehicle(estimate, so3.from_yaw_pitch_roll(2.0))
    vehicle.fly(0.4, Trust.ALL, 1.5).fly(0.2, gyro_vibration=3.0)
    vehicle.phantom_turn = 0.1 * np.array(axis)
    reckoned = vehicle.fly(2.0).reckoning.estimate()
    assert so3.tilt(reckoned.rotation) < 0.05


def test_long_out_of_sight_a_misfit_does_not_toss_the_position(vehicle):
    before = vehicle.fly(2.0, load=1.1, felt=False).errors
    after = vehicle.fly(0.12, load=1.1, misread=np.array([0.0, 0.0, 1.0])).errors
    assert after[2] == pytest.approx(before[2], abs=0.06 * abs(after[5]))
    assert abs(after[5]) > 0.1


def test_the_first_pose_after_none_restarts_the_velocity_however_well_it_fits(vehicle):
    vehicle.fly(0.24).velocity = np.array([0.1, 0.0, 0.0])
    assert vehicle.fly(0.04, Trust.ALL).errors == pytest.approx(np.zeros(6), abs=0.002)


@pytest.mark.parametrize("push", [(8.0, 0, 0), (0, 0, -8.0)])
def test_a_push_that_vibration_hides_is_learnt_from_the_poses(vehicle, push):
    vehicle.fly(1.0, Trust.ALL, 1.5).fly(0.4, Trust.ALL, 1.5, push=np.array(push), felt=False)
    assert vehicle.reckoning.disturbance.acceleration == pytest.approx(push, abs=3.0)
    assert vehicle.reckoning.disturbance.thrust_scale == pytest.approx(1.0, abs=0.03)


def test_the_floor_s_cushion_is_hardly_taken_for_strong_motors(estimate):
    low, high = Vehicle(estimate), Vehicle(estimate)
    high.position = PLACE + UP
    for vehicle in (low, high):
        vehicle.fly(0.04, Trust.ALL, felt=False).fly(0.2, Trust.ALL, push=0.5 * UP)
    learnt_low, learnt_high = (
        each.reckoning.disturbance.thrust_scale - 1.0 for each in (low, high)
    )
    assert 0.0 < learnt_low < 0.92 * learnt_high
