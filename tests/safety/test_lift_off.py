"""The check against a vehicle that climbs and follows the rocking, seen through wrong frames."""

import math
import re

import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.lie import so3
from flightstack.reference.samples import HeldSegment
from flightstack.safety.lift_off import LiftOffCheck
from flightstack.safety.reckoning import Trust
from flightstack.vehicle import Command, PoseSample

Y_UP, Z_DOWN = so3.exp([-0.5 * math.pi, 0, 0]), so3.exp([math.pi, 0, 0])


def heading(degrees):
    return lambda _, p, r: (p, r @ so3.from_yaw_pitch_roll(math.radians(degrees)))


def glitch(time, position, rotation):
    return heading(180.0 * (0.3 < time < 0.5))(time, position, rotation)


@pytest.fixture
def lift_off(estimate):
    def lift_off(mocap=lambda _, p, r: (p, r), *, noise=0.15, yaw_rate=0.0, late=0.0, wind=0.0):
        """Returns the check, and the height at which it came to its verdict."""
        random, bias = np.random.default_rng(0), np.array([0.02, -0.03, 0.01])
        position, velocity, rates, integral = np.zeros((4, 3))
        rotation = so3.from_yaw_pitch_roll(0.6)
        place, attitude = mocap(0.0, position, rotation)
        check = LiftOffCheck(
            estimate(0.0, place, rotation=attitude, gyro_bias=bias), [0, 0, 0], 1.0
        )
        for time in np.arange(0.01, 5.0, 0.01):
            wanted = check.rocking(time) + 5.0 * np.array([-rotation[2, 1], rotation[2, 0], 0.0])
            rates = rates + 0.25 * (wanted + np.array([0, 0, yaw_rate]) - rates)
            rotation = rotation @ so3.exp(0.01 * rates)
            integral = integral + 0.01 * (rates + bias + 0.63 * noise * random.standard_normal(3))
            force = (GRAVITY + 1.5 * (time < 0.7)) * rotation[:, 2] + (wind, 0.0, -GRAVITY)
            velocity = velocity + 0.01 * force
            position = position + 0.01 * velocity
            markers = position + 0.03 * (rotation[:, 2] - (0, 0, 1)) + 5e-4 * random.normal(size=3)
            seen = mocap(time, markers, rotation @ so3.exp(0.003 * random.standard_normal(3)))
            felt = {"gyro_integral": integral, "gyro_vibration": noise}
            poses = [PoseSample(time + late, time, *seen)] if seen else []
            check.update(time, estimate(time, place + position, velocity, rotation, **felt), poses)
            if check.finished:
                break
        return check, position[2]

    return lift_off


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"noise": 0.4},
        {"yaw_rate": 1.5},
        {"late": 0.015},
        {"wind": 2.0},
        {"mocap": heading(5.0)},
        {"mocap": glitch},
        {"mocap": lambda time, p, r: None if 0.2 < time < 1.4 else (p, r)},
    ],
    ids=["plain", "vibration", "yawing", "late poses", "wind", "5°", "glitch", "hidden at first"],
)
def test_frames_that_agree_pass(lift_off, keys):
    check, _ = lift_off(**keys)
    assert (check.passed, check.failure, check.trust) == (True, None, Trust.ALL)


@pytest.mark.parametrize("degrees", [-20, 45, -90, 170])
def test_a_wrong_heading_is_measured(lift_off, degrees):
    check, height = lift_off(heading(degrees))
    measured = re.search(r"heading is wrong by (-?\d+)°", check.failure)[1]
    assert int(measured) == pytest.approx(degrees, abs=10)
    assert height < (0.3 if abs(degrees) > 30 else 1.3)
    assert (check.passed, check.trust) == (False, Trust.NOTHING)


@pytest.mark.parametrize(
    ("mocap", "cause", "height_max"),
    [
        (lambda _, p, r: (Y_UP @ p, Y_UP @ r @ Y_UP.T), "up axis", 0.3),
        (lambda _, p, r: (Z_DOWN @ p, Z_DOWN @ r @ Z_DOWN.T), "up.axis", 0.5),
        (lambda *_: (np.ones(3), np.eye(3)), "another body, which does not turn", 0.3),
        (lambda _, p, r: (p * (1, -1, 1), r), "do not follow its attitude along y", 1.2),
        (lambda _, p, r: (p * (1, 1, -1), r), "as a descent", 0.3),
        (lambda time, p, r: None if time > 0.1 else (p, r), "too little motion", 4.0),
    ],
    ids=["y up", "z down", "another body", "mirrored y", "mirrored z", "no poses"],
)
def test_other_mistakes_are_named(lift_off, mocap, cause, height_max):
    check, height = lift_off(mocap)
    assert re.search(cause, check.failure)
    assert height < height_max
    assert not check.rocking(1e3).any()


def test_until_it_has_passed_a_controller_can_neither_race_up_nor_lean_far(estimate):
    airframe = Airframe()
    hover = HeldSegment(np.zeros(3), np.eye(3), airframe, 1).samples(0, 1)
    check = LiftOffCheck(estimate(0.0), [0, 0, 0], airframe.mass)
    wild, mild = Command(10.0, np.array([0.0, 8.0, 1.0])), Command(2.1, np.array([0.3, 0.3, 1.0]))
    confined = check.confine(0.0, wild, hover)
    assert confined.thrust == pytest.approx(airframe.weight + 2.0 * airframe.mass)
    assert confined.body_rates == pytest.approx([0.0, 0.7, 1.0], abs=0.01)
    assert check.confine(0.0, mild, hover).body_rates == pytest.approx(mild.body_rates)

    check.update(0.01, estimate(0.01, velocity=(-2.0, 0.0, 1.4)), [])  # blown back, and climbing
    assert check.confine(0.01, wild, hover).thrust == pytest.approx(airframe.mass * (GRAVITY - 5.0))
    assert check.confine(0.01, wild, hover).body_rates[1] > 3.0
    assert check.confine(0.01, Command(2.0, -wild.body_rates), hover).body_rates[1] > 0.0
    check.passed = True
    assert check.confine(0.02, wild, hover) is wild
