"""The check's verdicts one at a time, with the fits given to it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY, Airframe
from flightstack.lie import so3
from flightstack.reference.samples import HeldSegment
from flightstack.safety import lift_off
from flightstack.safety.frames import TurnFit
from flightstack.safety.lift_off import LiftOffCheck
from flightstack.safety.reckoning import Trust
from flightstack.vehicle import Command, PoseSample

AIRFRAME, START = Airframe(), 20.0
PLACE, FACING = np.array([1.0, -2.0, 0.5]), so3.from_yaw_pitch_roll(1.0)
MARKERS, BIAS, INTEGRAL = np.array([0.1, 0.0, 0.05]), np.array([0.2, 0, 0]), np.array([0, 3.0, 0])
AGREED = TurnFit(heading=0.0, gain=1.0, off_axis=0.0, size=1.0, deviation=0.01)


@pytest.fixture
def check(estimate):
    start = estimate(START, PLACE, rotation=FACING, gyro_bias=BIAS, gyro_integral=INTEGRAL)
    return LiftOffCheck(start, MARKERS, AIRFRAME.mass)


@pytest.fixture
def feed(check, estimate):
    def feed(elapsed, seen=(0, 0, 0.2), reckoned=(0, 0, 0.2), *, yaw=(0.0, 0.0), again=False):
        """Displacements since the start, and the yaw that mocap and the gyro have seen."""
        now, rotation = START + elapsed, FACING @ so3.from_yaw_pitch_roll(yaw[0])
        pose = PoseSample(now, now, PLACE + FACING @ MARKERS + (seen or 0.0), rotation)
        integral = INTEGRAL + elapsed * BIAS + (0.0, 0.0, yaw[1])
        state = estimate(now, PLACE + reckoned, gyro_integral=integral)
        check.update(now, state, [pose] * 5 if seen else [], again=again)

    return feed


@pytest.fixture
def verdict(check, feed, monkeypatch):
    def verdict(fit=(), motion=(1.0, 0.1), *, stop=None, **keys):
        """When it passed, when it finished, and its failure. `fit` changes a perfect one."""
        turns = None if fit is None else replace(AGREED, **dict(fit))
        monkeypatch.setattr(lift_off, "compare_turns", lambda *_: turns)
        monkeypatch.setattr(lift_off, "compare_motion", lambda *_: [(1.0, 0.1), motion])
        passed = None
        for elapsed in np.arange(0.0, 5.0, 0.125):
            if elapsed == stop:
                check.stop_rocking(START + elapsed)
            feed(elapsed, **keys)
            passed = passed or (elapsed if check.passed else None)
            if check.finished:
                break
        assert check.passed == (check.failure is None)
        assert not (check.pending or check.rocking(START + elapsed + 0.05).any())
        return passed, elapsed, check.failure

    return verdict


@pytest.mark.parametrize(
    ("keys", "passed", "finished"),
    [
        ({}, 0.625, 1.25),
        ({"fit": {"heading": -0.16}}, 0.625, 1.25),
        ({"fit": {"heading": -0.18}}, 1.25, 1.25),
        ({"fit": {"deviation": 0.1}}, 1.25, 1.25),
        ({"fit": {"gain": 0.55, "off_axis": 0.3}}, 0.625, 1.25),
        ({"motion": (0.2, 0.1)}, 0.625, 1.25),
        ({"again": True}, 0.625, 3.625),
        ({"again": True, "stop": 1.5}, 0.625, 1.5),
        ({"stop": 0.75}, 0.625, 0.75),
        ({"seen": (0.3, 0, 0.1), "reckoned": (0, 0, 0.2)}, 0.625, 1.25),
        ({"seen": (0.6, 0, 0.1), "reckoned": (0.2, 0, 0.2)}, 0.625, 1.25),
    ],
)
def test_it_passes_early_only_beyond_doubt(verdict, keys, passed, finished):
    assert verdict(**keys) == (passed, finished, None)


@pytest.mark.parametrize(
    ("keys", "finished", "cause"),
    [
        ({"fit": {"heading": 0.26}}, 0.125, "wrong by 15°"),
        ({"fit": {"heading": -0.26}}, 0.125, "wrong by -15°"),
        ({"fit": {"heading": 0.24}}, 1.25, "wrong by 14°"),
        ({"fit": {"heading": 0.26, "gain": 0.6}}, 1.25, "wrong by 15°"),
        ({"fit": {"heading": 1.0}, "seen": (0, 0, 0.02)}, 1.25, "wrong by 57°"),
        ({"fit": {"heading": 1.0}, "seen": (0.31, 0, 0.2)}, 0.125, "wrong by 57°"),
        ({"fit": {"heading": 1.0}, "seen": (0.35, 0, 0.2)}, 0.125, "as a slide"),
        ({"fit": {"gain": 0}, "seen": (0.4, 0, 0), "reckoned": (0, 0.3, 0)}, 0.125, "mirrored"),
        ({"fit": {"off_axis": 0.4}}, 0.125, "a tilt as a yaw"),
        ({"fit": {"off_axis": 0.38, "heading": 0.18}}, 1.25, "a tilt as a yaw"),
        ({"fit": {"gain": 0.45, "size": 0.45}}, 0.125, "does not turn"),
        ({"fit": {"gain": 0.48, "size": 0.45, "heading": 0.18}}, 1.25, "does not turn"),
        ({"fit": {"gain": 0.45}}, 0.125, "mirrored"),
        ({"fit": {"gain": 0.48, "heading": 0.18}}, 1.25, "mirrored"),
        ({"motion": (0.05, 0.1)}, 1.25, "along y"),
        ({"fit": {"heading": 0.24}, "motion": (-1.0, 0.1)}, 1.25, "wrong by 14°"),
        ({"fit": None, "seen": (0, 0, -0.04)}, 0.125, "as a descent"),
        ({"fit": None, "seen": (0, 0.11, -0.01)}, 0.125, "as a slide"),
        ({"fit": None, "seen": (0, 0.09, -0.01)}, 3.625, "too little"),
        ({"fit": None, "seen": (0, 0.2, 0), "reckoned": (0.1, 0, 0.2)}, 3.625, "too little"),
        ({"fit": None, "seen": (0, 0.2, 0), "reckoned": (0, 0.1, 0.2)}, 3.625, "too little"),
        ({"fit": None, "motion": (-1.0, 0.1)}, 3.625, "too little"),
        ({"fit": None, "stop": 0.5}, 0.5, "too little"),
        ({"fit": {"deviation": 0.11}}, 3.625, "too little"),
        ({"seen": (0, 0, 0.07)}, 3.625, "too little"),
        ({"seen": None}, 3.625, "too little"),
    ],
)
def test_it_fails_early_only_beyond_doubt_and_names_the_cause(verdict, keys, finished, cause):
    _, seconds, failure = verdict(**keys)
    assert seconds == finished
    assert cause in failure


def test_once_it_has_passed_a_descent_or_a_worse_fit_is_no_failure(check, feed, monkeypatch):
    monkeypatch.setattr(lift_off, "compare_turns", lambda *_: AGREED)
    feed(0.0)
    feed(0.7)
    monkeypatch.setattr(lift_off, "compare_turns", lambda *_: replace(AGREED, heading=1.0))
    feed(1.3, seen=(0, 0, -0.2))
    assert (check.passed, check.finished, check.trust) == (True, True, Trust.ALL)


@pytest.mark.parametrize(
    ("seen", "reckoned", "rocks"),
    [
        ((0, 0, 0.02), (0, 0, 0.01), False),
        (None, (0.5, 0, -0.5), False),
        ((0, 0, 0.04), (0, 0, 0), True),
        ((0.04, 0, 0), (0, 0, 0), True),
        (None, (0, 0, 0.03), True),
    ],
)
def test_the_rocking_waits_until_either_sensor_has_it_off_the_ground(
    check, feed, seen, reckoned, rocks
):
    feed(0.0, (0, 0, 0) if seen else None, (0, 0, 0))
    feed(0.5, seen, reckoned)
    assert check.rocking(START + 0.6).any() == rocks
    assert not check.rocking(START + 0.4).any()


def test_the_rocking_is_a_small_rising_chirp_that_fades_in_and_out(check, feed):
    feed(0.0)
    rates = np.array([check.rocking(START + elapsed) for elapsed in np.arange(0.0, 1.3, 0.005)])
    assert abs(rates).max(axis=0) == pytest.approx([0.9, 0.9, 0.0], abs=0.02)
    assert abs(rates[[*range(3), *range(238, 260)]]).max() < 0.12
    assert abs(0.005 * rates.cumsum(axis=0)).max() < math.radians(9.0)
    first, second = (np.diff(half > 0.0).sum() for half in (rates[1:120, 0], rates[120:240, 0]))
    assert (first, second) == (4, 7)


@pytest.mark.parametrize(
    ("keys", "trust"),
    [
        ({"seen": (0, 0, 0.04)}, Trust.HEIGHT),
        ({"seen": (0, 0, 0.02)}, Trust.NOTHING),
        ({"seen": (0.03, -0.04, 0.09)}, Trust.HEIGHT),
        ({"seen": (0.03, -0.04, 0.07)}, Trust.NOTHING),
        ({"seen": None}, Trust.NOTHING),
        ({"yaw": (0.14, 0.0)}, Trust.HEIGHT),
        ({"yaw": (0.16, 0.0)}, Trust.NOTHING),
        ({"yaw": (0.6, 0.5)}, Trust.HEIGHT),
    ],
)
def test_meanwhile_only_a_climb_is_trusted_and_no_pose_that_outruns_the_gyro(
    check, feed, keys, trust
):
    feed(0.0, seen=None, reckoned=(0, 0, 0))
    feed(1.0, **keys)
    assert check.trust is trust


def test_the_latest_pose_decides_what_is_trusted(check, feed):
    feed(0.0, seen=(0, 0, 0.04))
    feed(0.01, seen=(0.1, 0, 0.04))
    assert check.trust is Trust.NOTHING


def confined(estimate, rates, *, turn=(0, 0, 0), velocity=(0, 0, 0), elapsed=0.0, **reference):
    """What is left of full thrust and these rates. `reference` changes a level hover."""
    check = LiftOffCheck(estimate(START), [0, 0, 0], AIRFRAME.mass)
    check.update(START, estimate(START, velocity=velocity, rotation=so3.exp(turn)), [])
    hover = HeldSegment(np.zeros(3), np.eye(3), AIRFRAME, 1).samples(0, 1)
    hover = replace(hover, **{key.strip("_"): np.array([row]) for key, row in reference.items()})
    return check.confine(START + elapsed, Command(12.0, np.array(rates, float)), hover)


@pytest.mark.parametrize("axis", [(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)])
@pytest.mark.parametrize(
    ("tilt", "rate", "elapsed", "allowed"),
    [
        (0.0, 0.6, 0.0, 0.6),
        (0.0, 5.0, -1.0, 0.7),
        (0.0, 5.0, 1.0, 2.09),
        (0.06, 5.0, 0.0, 0.3),
        (0.06, -5.0, 0.0, -1.1),
        (0.2, 0.0, 0.0, -0.63),
        (0.2, -5.0, 0.0, -5.0),
    ],
)
def test_the_tilt_is_confined_on_every_side_but_never_its_return(
    estimate, axis, tilt, rate, elapsed, allowed
):
    axis = np.array(axis)
    command = confined(estimate, rate * axis, turn=tilt * axis, elapsed=elapsed)
    assert command.body_rates == pytest.approx(allowed * axis, abs=0.02)


def test_whatever_the_reference_does_is_allowed_on_top(estimate):
    moving = confined(estimate, (5, 0, 0), velocity=(0, 2, 1), velocity_=(0, 2, 1))
    assert moving.thrust == pytest.approx(AIRFRAME.mass * (GRAVITY + 2.0))
    turning = confined(estimate, (5, 0, 0), body_rates=(2.0, 0, 0))
    leaning = confined(estimate, (5, 0, 0), rotation=so3.exp([0.3, 0, 0]))
    rates = [each.body_rates[0] for each in (moving, turning, leaning)]
    assert rates == pytest.approx([0.7, 2.7, 2.7], abs=0.01)


def test_a_drift_is_braked_in_the_body_s_own_axes(estimate):
    facing_y = {"turn": (0, 0, 0.5 * math.pi), "velocity": (0, 2, 0)}
    roll, pitch, _ = confined(estimate, (0, 0, 0), **facing_y).body_rates
    assert (roll, pitch) == pytest.approx((0.0, -2.33), abs=0.01)
