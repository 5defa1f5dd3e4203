"""The fits, on exact records of a small rocking whose frames are wrong by known amounts."""

import math

import numpy as np
import pytest

from flightstack.config.airframe import GRAVITY
from flightstack.lie import so3
from flightstack.safety.frames import Track, compare_motion, compare_turns

TIMES = 7.0 + np.arange(120) * 0.01
SIZE, FREQUENCIES = 0.05, np.array([25.0, 17.0, 9.0])  # rad, rad/s


def turns(times=TIMES, yaw=0.0):
    return np.sin(np.outer(times - 7.0, FREQUENCIES)) * (SIZE, SIZE, yaw)


def turn_steps(attitudes):
    """What a gyro integrates from each rotation vector to the next."""
    rotations = so3.exp_many(attitudes)
    return np.vstack([attitudes[:1], so3.log_many(rotations[:-1].mT @ rotations[1:])])


def track(seen=None, *, felt=None, moved=None, kept=slice(None)):
    felt = turns() if felt is None else felt
    seen, moved = felt if seen is None else seen, 0.0 * felt if moved is None else moved
    return Track(np.column_stack([TIMES, felt]), np.column_stack([TIMES, seen, moved])[kept])


def summary(fit):
    return [fit.heading, fit.gain, fit.off_axis]


def test_the_displacement_is_the_latest_without_an_outlier():
    moved = np.zeros((120, 3))
    moved[-5:], moved[-1] = (0.3, -0.4, 0.2), 9.0
    assert (track(moved=moved).rise, track(moved=moved).slide) == pytest.approx((0.2, 0.5))
    assert track(moved=moved, kept=slice(-4, None)).rise == 0.0


@pytest.mark.parametrize("heading", [0.0, 0.3, -1.5, 3.0])
@pytest.mark.parametrize(("late", "yaw"), [(0.0, 0.0), (0.008, 0.0), (0.0, 0.1)])
def test_the_heading_is_found_with_its_sign_despite_late_poses_or_a_yaw(heading, late, yaw):
    seen = turns(TIMES - late, yaw) @ so3.from_yaw_pitch_roll(heading)
    felt = np.cumsum(turn_steps(turns(yaw=yaw)), axis=0)
    fit = compare_turns(track(seen, felt=felt), 0.0)
    assert summary(fit) == pytest.approx([heading, 1.0, 0.0], abs=0.05)
    assert fit.deviation < (0.05 if late else 0.02)


@pytest.mark.parametrize(
    ("roll", "heading", "found"),
    [(90.0, 0.0, True), (-90.0, 0.0, True), (0.0, 0.0, False), (0.0, 90.0, False)],
)
def test_another_up_axis_is_found_though_the_vehicle_yaws(roll, heading, found):
    felt = turns(yaw=0.1)
    seen = felt @ so3.from_yaw_pitch_roll(np.radians(heading), 0.0, np.radians(roll))
    assert compare_turns(track(seen, felt=felt), 0.0).other_up_axis is found


def test_turns_are_compared_in_the_body_s_axes_after_it_has_yawed():
    yawed = so3.log_many(so3.from_yaw_pitch_roll(1.0) @ so3.exp_many(turns()))
    fit = compare_turns(track(yawed, felt=turns()), 0.0)
    assert summary(fit) == pytest.approx([0.0, 1.0, 0.0], abs=0.02)


@pytest.mark.parametrize("late", [-0.008, 0.008])
def test_late_poses_do_not_widen_the_deviation(late):
    fit = compare_turns(track(turns(TIMES - late)), 0.0)
    assert fit.deviation < 1.02 * compare_turns(track(), 0.0).deviation


@pytest.mark.parametrize(
    ("axes", "gain", "off_axis", "size"),
    [
        (np.zeros((3, 3)), 0.0, 0.0, 0.0),
        (0.6 * np.eye(3), 0.6, 0.0, 0.6),
        (np.diag([1.0, -1.0, -1.0]), 0.3, 0.0, 1.0),
        (so3.exp([0.5 * math.pi, 0, 0]), 0.65, 1.0, 1.0),
        (so3.exp([0, 0.5 * math.pi, 0]), 0.35, 1.0, 1.0),
    ],
    ids=["at rest", "smaller", "upside down", "pitch as yaw", "roll as yaw"],
)
def test_other_axes_show_in_the_gain_the_yaw_and_the_size(axes, gain, off_axis, size):
    fit = compare_turns(track(turns() @ axes), 0.0)
    assert (fit.gain, fit.off_axis, fit.size) == pytest.approx((gain, off_axis, size), abs=0.05)


def test_a_yaw_that_only_the_gyro_feels_is_vibration_and_no_wrong_axis():
    felt = turns() + np.outer(turns()[:, 0], [0.0, 0.0, 0.6])
    assert compare_turns(track(turns(), felt=felt), 0.0).off_axis < 0.05


def test_the_noise_of_a_body_at_rest_is_not_taken_for_turning():
    noise = 0.003 * np.random.default_rng(0).standard_normal((120, 3))
    assert compare_turns(track(noise, felt=0.3 * turns()), 0.0).size < 0.15


def test_a_glitch_is_left_out_and_noise_on_any_axis_widens_the_deviation():
    glitch, random = np.outer(np.arange(120) == 60, [0.0, 0.0, 0.5]), np.random.default_rng(0)
    clean = compare_turns(track(), 0.0)
    assert compare_turns(track(turns() + glitch), 0.0).deviation < 1.1 * clean.deviation
    noisy = turns() + 0.01 * random.standard_normal((120, 3))
    assert 0.004 < clean.deviation < 0.4 * compare_turns(track(noisy), 0.0).deviation


def test_rocking_about_one_axis_leaves_the_other_in_doubt():
    assert compare_turns(track(felt=turns() * (1.0, 0.01, 0.0)), 0.0).deviation > 0.2


@pytest.mark.parametrize(
    ("keys", "vibration", "fits"),
    [
        ({}, 1.0, True),
        ({}, 2.0, False),
        ({"felt": 0.1 * turns()}, 0.0, False),
        ({"kept": slice(0)}, 0.0, False),
        ({"kept": slice(12)}, 0.0, False),
        ({"kept": slice(20)}, 0.0, True),
        ({"kept": slice(0, None, 12)}, 0.0, True),
        ({"kept": np.arange(120) % 20 < 3}, 0.0, False),
        ({"seen": turns() + np.outer(np.arange(120) > 11, [0, 0, 1]), "kept": slice(19)}, 0, False),
    ],
    ids=[
        "vibration",
        "more vibration than motion",
        "less motion than a pose's noise",
        "no poses",
        "too few",
        "enough",
        "slow cameras",
        "long gaps",
        "too few that are sound",
    ],
)
def test_there_is_no_fit_without_enough_to_go_by(keys, vibration, fits):
    assert (compare_turns(track(**keys), vibration) is not None) is fits


def test_poses_that_are_newer_than_the_gyro_wait_for_it():
    whole = track()
    fit = compare_turns(Track(whole.gyro[:40], whole.poses), 0.0)
    assert summary(fit) == pytest.approx([0.0, 1.0, 0.0], abs=0.02)


@pytest.mark.parametrize("heading", [0.0, 2.0])
@pytest.mark.parametrize("gains", [(1, 1), (-1, 1), (1, -1), (0, 0)])
def test_each_axis_must_follow_the_tilt_whatever_the_wind_and_the_markers_height(heading, gains):
    rest = so3.from_yaw_pitch_roll(heading)
    # One frequency alone could not tell a sway from the markers' swing.
    quick, slow = turns(), turns(7.0 + 0.4 * (TIMES - 7.0))
    twice_integrated = -(quick + slow / 0.4**2) / FREQUENCIES**2
    sway = GRAVITY * np.cross(twice_integrated, (0, 0, 1)) @ rest.T
    markers = 0.05 * (rest @ so3.exp_many(quick + slow))[:, :, 2]
    wind = np.outer((TIMES - 7.6) ** 2, [0.2, -0.1, 0.0])
    moved = sway * (*gains, 1) + markers + wind
    fits = compare_motion(track(felt=quick + slow, moved=moved), rest)
    assert [gain for gain, _ in fits] == pytest.approx(gains, abs=0.1)
    assert all(0.02 < deviation < 0.5 for _, deviation in fits)


@pytest.mark.parametrize("kept", [slice(22), np.arange(120) % 25 < 15], ids=["short", "gaps"])
def test_the_motion_is_not_judged_on_a_record_without_whole_stretches(kept):
    assert compare_motion(track(kept=kept), np.eye(3)) == [(1.0, math.inf)] * 2
