"""The rules after a hand-over, one at a time, on sensors that each test sets."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from flightstack import load_rig
from flightstack.flight.hand_over import HandOverWatch, RestTimer
from flightstack.flight.operator import Operator
from flightstack.lie import so3
from flightstack.vehicle import AutopilotStatus, ImuSample, PoseSample

RIG, BEGAN, STEP = load_rig(), 100.0, 0.25
STAYS = (math.inf, None)


def readings(now, **keys):
    """Of an armed vehicle that a pilot has left on the floor, but for `keys`. Ages are in s."""
    get = keys.get
    position = np.array([get("x", 0.0), 0.0, get("z", 0.03)])
    rotation = so3.exp(np.radians([get("tilt", 0.0), 0.0, get("yaw", 0.0)]))
    heard, seen = now - get("status_age", 0.0), now - get("pose_age", 0.0)
    force = np.array([0.0, 0.0, get("force", 9.81)])
    vibration = get("vibration", 2.0)
    sensors = {
        "status": AutopilotStatus(heard, get("armed", True), False, "", get("landing", False)),
        "pose": PoseSample(seen, seen, position, rotation),
        "estimate": SimpleNamespace(accelerometer_vibration=vibration, gyro_vibration=0.0),
        "imu": [ImuSample(now - age, now, np.zeros(3), force) for age in (0.004, 0.0)],
        "imu_arrival": now - get("imu_age", 0.0),
        "track_unbroken": True,
    }
    return {name: get(name, value) for name, value in sensors.items()}


def ending(script=lambda _: {}, *, seconds=30.0, operator=None, said=None, **keys):
    """When the watch ends, and why it cuts the motors. `script` gives more keys by the time."""
    sensors, said = SimpleNamespace(), [] if said is None else said
    logger = SimpleNamespace(say=lambda _, text: said.append(text))
    watch = HandOverWatch(RIG, sensors, operator or Operator(), logger, BEGAN)
    for elapsed in np.arange(0.0, seconds, STEP):
        vars(sensors).update(readings(BEGAN + elapsed, **keys | script(elapsed)))
        if watch.is_over(BEGAN + elapsed):
            return elapsed, watch.cut
    return math.inf, watch.cut


def flying(elapsed):
    return {"x": elapsed, "z": 1.5}


@pytest.mark.parametrize(
    ("keys", "at_rest"),
    [
        ({"x": 0.02}, True),
        ({"x": 0.04}, False),
        ({"yaw": 4.0}, True),
        ({"yaw": 6.0}, False),
        ({"x": 0.04, "vibration": 0.1}, False),
        ({"pose_age": 0.15}, True),
        ({"pose_age": 0.25}, False),
        ({"pose_age": 0.25, "vibration": 0.1}, True),
        ({"pose": None, "vibration": 0.1}, True),
        ({"pose": None, "vibration": 0.1, "imu_age": 0.25}, False),
        ({"pose": None, "estimate": None}, False),
    ],
)
def test_rest_is_judged_by_fresh_poses_or_else_by_a_quiet_imu(keys, at_rest):
    sensors = SimpleNamespace()
    timer = RestTimer(sensors)
    for now, change in ((10.0, {}), (11.0, {}), (13.0, keys)):
        vars(sensors).update(readings(now, **change))
        seconds = timer.update(now)
    assert seconds == (2.0 if at_rest else -1.0)


def test_a_slow_descent_is_no_rest():
    def sinking(elapsed):
        return {"z": 0.28 - 0.05 * min(elapsed, 4.5)}

    assert ending(sinking, landing=True) == (5.75, "the autopilot has brought it down")


@pytest.mark.parametrize(
    ("keys", "cut"),
    [
        ({}, True),
        ({"z": 0.28}, True),
        ({"z": 0.32}, False),
        ({"z": 1.5, "tilt": 25.0}, False),
        ({"z": 1.5, "tilt": 35.0}, True),
        ({"z": 1.5, "yaw": 90.0}, False),
        ({"landing": False}, False),
        ({"status": None}, False),
        ({"status_age": 1.2}, True),
        ({"status_age": 1.7}, False),
        ({"track_unbroken": False}, False),
        ({"pose": None, "vibration": 0.1}, False),
        ({"pose_age": 0.25, "vibration": 0.1}, False),
    ],
)
def test_a_still_vehicle_is_stopped_only_if_seen_down_under_the_autopilot(keys, cut):
    expected = (1.25, "the autopilot has brought it down") if cut else STAYS
    assert ending(seconds=3.0, **{"landing": True} | keys) == expected


def test_rest_under_a_pilot_does_not_count_towards_the_autopilot_s_landing():
    assert ending(lambda elapsed: {"landing": elapsed >= 5.0})[0] == 6.0


@pytest.mark.parametrize(
    ("keys", "cut"),
    [
        ({}, True),
        ({"landing": False}, False),
        ({"status_age": 2}, False),
        ({"estimate": None}, False),
    ],
)
def test_an_impact_stops_the_motors_only_while_no_pilot_can_be_flying(keys, cut):
    def bounce(elapsed):
        return flying(elapsed) | {"force": 150.0 if elapsed == 0.5 else 9.81}

    seconds, reason = ending(bounce, seconds=2.0, **{"landing": True} | keys)
    assert (seconds, "struck" in str(reason)) == (0.5 if cut else math.inf, cut)


def test_the_autopilot_s_deadline_starts_again_after_a_pilot_has_flown():
    def interrupted(elapsed):
        return flying(elapsed) | {"landing": elapsed != 10.0}

    assert ending(flying, landing=True) == (25.5, "the autopilot has not landed it in 25 s")
    assert ending(interrupted, seconds=40.0)[0] == 10.25 + 25.5


@pytest.mark.parametrize(
    ("keys", "seconds"),
    [
        ({"armed": False, "z": 1.5}, 0.0),
        ({}, 8.25),
        ({"z": 1.5, "tilt": 35.0}, 8.25),
        ({"z": 1.5}, 60.25),
        ({"z": 1.5, "pose_age": 0.25, "vibration": 0.1}, 8.0),
        ({"pose": None, "vibration": 0.1}, 8.0),
        ({"pose": None}, math.inf),
    ],
)
def test_a_pilot_s_vehicle_is_left_once_it_is_down_and_never_stopped(keys, seconds):
    assert ending(seconds=65.0, **keys) == (seconds, None)


@pytest.mark.parametrize(("last_heard", "seconds"), [(None, 60.25), (-30, 60.25), (4, 64.25)])
def test_silence_counts_from_the_hand_over_or_a_later_status(last_heard, seconds):
    def silent(elapsed):
        if last_heard is None:
            return {"status": None}
        return {"status_age": max(elapsed - last_heard, 0.0)}

    assert ending(silent, seconds=65.0, pose=None) == (seconds, None)


@pytest.mark.parametrize(
    ("before", "signals", "seconds", "warnings"),
    [
        ([], {1.0: "SIGQUIT"}, 1.0, 0),
        ([], {1.0: "SIGTERM"}, 3.0, 0),
        (["SIGTERM"], {}, 2.0, 0),
        ([], {1.0: "SIGINT"}, math.inf, 1),
        (["SIGINT"] * 2, {}, math.inf, 0),
        (["SIGINT"], {1.0: "SIGINT"}, math.inf, 1),
        (["SIGINT"], {1.0: "SIGINT", 2.0: "SIGINT"}, 2.0, 1),
    ],
)
def test_only_sigterm_or_two_more_interruptions_end_a_pilot_s_mocap(
    before, signals, seconds, warnings
):
    operator, said = Operator(), []
    for name in before:
        operator._on_signal(name)

    def script(elapsed):
        if elapsed in signals:
            operator._on_signal(signals[elapsed])
        return flying(elapsed)

    assert ending(script, seconds=5.0, operator=operator, said=said) == (seconds, None)
    assert len(said) == warnings
