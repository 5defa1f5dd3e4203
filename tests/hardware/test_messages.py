"""Axes, signs, units and times, against literal values from the MAVLink and NatNet definitions."""

import math
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flightstack.vehicle import Command

HALF = math.sqrt(0.5)
STILL = np.zeros(3)


def newest(readings, field):
    return [each for batch in readings for each in getattr(batch, field)][-1]


def test_setpoint_bytes(bench):
    # Right wing down, nose up (a back flip) and turning left, at a quarter of 12 N.
    bench.open()
    bench.run(0.2, Command(3.0, np.array([1.0, -15.0, 2.0])))
    frame = bytes(bench.autopilot.heard["SET_ATTITUDE_TARGET"][-1].get_msgbuf())
    assert (frame[0], frame[5], frame[6], frame[7:10]) == (0xFD, 254, 191, b"\x52\0\0")
    _, *values = struct.unpack("<I8fBBB", frame[10:-2])
    # In forward-right-down, nose up and turning right are positive. Then thrust, target and mask.
    assert values == [1.0, 0.0, 0.0, 0.0, 1.0, 15.0, -2.0, 0.25, 1, 1, 128]


def test_throttle_rises_as_the_battery_sags(bench):
    bench.autopilot.millivolts = 10260  # 90% of the reference
    bench.open()
    bench.run(0.3, Command(3.0, STILL))
    expected = pytest.approx(0.25 / 0.9**1.5)
    assert bench.autopilot.heard["SET_ATTITUDE_TARGET"][-1].thrust == expected
    assert bench.records["/throttle"][-1] == {"throttle": expected, "voltage": pytest.approx(10.26)}


@pytest.mark.parametrize(
    "command",
    [
        Command(math.nan, STILL),
        Command(2.0, np.array([0.0, math.nan, 0.0])),
        Command(2.0, np.array([1e300, 0.0, 0.0])),
    ],
)
def test_nonsense_is_not_sent(bench, command):
    bench.open()
    bench.run(0.1, command)
    assert not bench.autopilot.heard["SET_ATTITUDE_TARGET"]


def test_imu_axes_and_time(bench):
    # Pushed forward and right; rolling right, pitching up and yawing right.
    bench.autopilot.imu = (1.0, 2.0, -9.75, 0.25, 0.5, 0.75)
    bench.open()
    sample = newest(bench.run(0.2), "imu")
    assert sample.accelerometer.tolist() == [1.0, -2.0, 9.75]
    assert sample.gyro.tolist() == [0.25, -0.5, -0.75]
    assert sample.arrival - sample.time == pytest.approx(0.002, abs=1e-5)  # half its interval


def test_each_tick_begins_on_a_fresh_imu_sample(bench):
    vehicle = bench.open()
    bench.run(0.1)
    for tick in range(50, 70):
        vehicle.wait_until(0.01 * tick + 0.0003)
        assert 0.0003 <= vehicle.now() - 0.01 * tick <= 0.0043
        assert vehicle.now() - vehicle.read().imu[-1].arrival <= 0.0005
    bench.autopilot.silent = True
    vehicle.wait_until(1.0)
    assert vehicle.now() == pytest.approx(1.004, abs=1e-5)


def test_imu_samples_come_in_order_and_finite(bench):
    vehicle = bench.open()
    bench.run(0.1)
    bench.autopilot.imu_period = 10**6
    start = 500_000_000 + bench.microseconds
    vehicle.wait_until(vehicle.now() + 0.03)
    for late, rate in [(8, 2.0), (4, 1.0), (8, 2.0), (12, math.nan), (-8, 9.0), (16, 3.0)]:
        bench.autopilot.mav.highres_imu_send(start + 1000 * late, 0, 0, 0, rate, *[0] * 10)
    assert [sample.gyro[0] for sample in vehicle.read().imu] == [1.0, 2.0, 3.0]


@pytest.mark.parametrize(
    ("cells", "more_cells", "current", "remaining", "expected"),
    [
        ([11850], [], 1250, 75, (11.85, 12.5, 0.75)),
        ([4000, 3900, 3950], [], -1, -1, (11.85, None, None)),
        ([4000] * 10, [4000, 4000], 0, 0, (48.0, 0.0, 0.0)),
        ([], [], -1, -1, None),
    ],
)
def test_battery_units(bench, cells, more_cells, current, remaining, expected):
    bench.autopilot.millivolts = 65535
    vehicle = bench.open()
    cells, more_cells = (cells + [65535] * 10)[:10], (more_cells + [0] * 4)[:4]
    bench.autopilot.mav.battery_status_send(
        255, 0, 1, 0, cells, current, -1, -1, remaining, voltages_ext=more_cells
    )
    battery = vehicle.read().battery
    assert (battery and (battery.voltage, battery.current, battery.remaining)) == (
        expected and pytest.approx(expected)
    )


@pytest.mark.parametrize("version", [(3, 1), (4, 1), (4, 5)])
@pytest.mark.parametrize(
    ("up_axis", "position", "xyzw"),
    [
        ("z", (1.0, 2.0, 3.0), (0.0, 0.0, HALF, HALF)),
        ("y", (1.0, 3.0, -2.0), (0.0, HALF, 0.0, HALF)),
    ],
)
def test_pose_from_mocap_to_px4(bench, version, up_axis, position, xyzw):
    # 1 m along x, 2 m to the left and 3 m up, facing left; the markers are 0.1 m ahead.
    bench.motive.version, bench.motive.position, bench.motive.xyzw = version, position, xyzw
    bench.open(mocap={"up_axis": up_axis, "marker_offset": [0.1, 0.0, 0.0], "latency": 0.003})
    pose = newest(bench.run(1.0), "poses")
    assert_allclose(pose.position, [1.0, 2.0, 3.0], atol=1e-5)
    assert_allclose(pose.rotation, [[0, -1, 0], [1, 0, 0], [0, 0, 1]], atol=1e-6)
    assert pose.arrival - pose.time == pytest.approx(0.008 + 0.003, abs=1e-5)

    *_, before, sent = bench.autopilot.heard["ODOMETRY"]
    assert (sent.frame_id, sent.child_frame_id, sent.estimator_type) == (1, 12, 2)
    assert_allclose([sent.x, sent.y, sent.z], [1.0, -1.9, -3.0], atol=1e-5)  # north, east, down
    assert_allclose(sent.q, [HALF, 0.0, 0.0, -HALF], atol=1e-6)  # facing west
    assert math.isnan(sent.vx)
    assert sent.time_usec - before.time_usec == pytest.approx(20_000, abs=2)
    assert 0 <= round(1e6 * (64.0 + pose.time)) - sent.time_usec <= 20_001


def test_a_pose_that_the_flight_refuses_never_reaches_px4(bench):
    vehicle = bench.open()
    bench.run(0.2)
    bench.motive.position = (5.0, 5.0, 0.03)
    while not any(pose.position[0] > 4.0 for pose in bench.run(0.01)[0].poses):
        pass
    vehicle.forward_poses(False)
    assert newest(bench.run(0.2), "poses").position[0] > 4.0
    vehicle.hand_over()
    vehicle.wait_until(vehicle.now() + 0.3)  # with nobody reading
    assert max(each.x for each in bench.autopilot.heard["ODOMETRY"]) < 2.0
    vehicle.forward_poses(True)
    bench.run(0.05)
    assert bench.autopilot.heard["ODOMETRY"][-1].x == pytest.approx(5.0)


def test_nose_down_in_a_y_up_stream_is_negative_pitch_for_px4(bench):
    # With x forward and y up, z points right, and a turn about it raises the nose.
    bench.motive.xyzw = (0.0, 0.0, -math.sin(0.25), math.cos(0.25))
    bench.open(mocap={"up_axis": "y"})
    assert newest(bench.run(0.2), "poses").rotation[2, 0] == pytest.approx(-math.sin(0.5))
    sent = bench.autopilot.heard["ODOMETRY"][-1]
    assert_allclose(sent.q, [math.cos(0.25), 0.0, -math.sin(0.25), 0.0], atol=1e-6)


def test_px4_is_told_the_time_on_the_clock_of_the_poses(bench):
    vehicle = bench.open()
    bench.autopilot.mav.timesync_send(0, 123_456)
    asked = vehicle.now()
    bench.run(0.01)
    (answer,) = [each for each in bench.autopilot.heard["TIMESYNC"] if each.tc1]
    assert (answer.ts1, answer.tc1) == (123_456, pytest.approx(1e9 * (64.0 + asked), abs=10))


def test_text_is_joined_and_made_printable(bench):
    bench.open()
    assert bench.autopilot.heard["HEARTBEAT"][0].type == 6  # a ground station, or PX4 stays mute
    send = bench.autopilot.mav.statustext_send
    send(4, b"Armed\x1b[2J\t", 0, 0)
    send(4, b"a" * 50, 1, 0)
    send(4, b"bc", 1, 1)
    send(4, b"d" * 50, 2, 0)
    lines = [line for readings in bench.run(0.5) for line in readings.messages]
    assert lines == ["Armed [2J", "a" * 50 + "bc", "d" * 50]


def test_streams_are_requested_until_they_come(bench):
    autopilot = bench.autopilot
    autopilot.imu_period = 20
    bench.open()
    autopilot.mav.attitude_send(0, 0, 0, 0, 0, 0, 0)
    bench.run(1.2)
    assert autopilot.commands(511).count((105, 3200, 0)) == 3
    assert autopilot.commands(511).count((30, -1, 0)) == 1
    assert bench.records["/link"][-1]["imu_rate"] == pytest.approx(50, abs=2)
    autopilot.imu_period = 4
    bench.run(1.0)
    autopilot.heard.clear()
    bench.run(1.0)
    assert not autopilot.commands(511)
