import math

import numpy as np
import pytest

from flightstack.analysis import signals
from flightstack.lie import so3
from flightstack.log import read_log
from flightstack.log.contents import resample


@pytest.fixture
def current(write_ulog):
    """With the names of PX4 v1.16: heading north, nose 30° up, 3 m above the origin."""
    nose_up = [math.cos(math.radians(15.0)), 0.0, math.sin(math.radians(15.0)), 0.0]
    topics = {
        "vehicle_attitude": {"q": nose_up},
        "vehicle_local_position": {"x": 1.0, "y": 2.0, "z": -3.0, "vx": 4.0, "vy": 0.0, "vz": 1.0},
        "vehicle_angular_velocity": {"xyz": [1.0, 2.0, 3.0]},
        "vehicle_rates_setpoint": {"roll": 1, "pitch": 2, "yaw": 3, "thrust_body": [0, 0, -0.5]},
        "vehicle_visual_odometry": {"position": [1.0, 2.0, -3.0], "q": nose_up},
        "actuator_motors": {"control": [0.25] * 4 + [math.nan] * 8},
        "vehicle_status": {"nav_state": 14, "arming_state": 2, "failsafe": 0},
    }
    return write_ulog(topics)


def test_converts_to_north_west_up_and_forward_left_up(current):
    log = read_log(current)
    assert log.complete
    assert log.span == (0.0, 1.0)
    for topic in (log["/estimate"], log["/mocap"]):
        np.testing.assert_allclose(topic["position"][5], [1.0, -2.0, 3.0])
        forward, left, _ = so3.from_quaternion_wxyz(topic["quaternion_wxyz"][5]).T
        np.testing.assert_allclose(forward, [math.sqrt(0.75), 0.0, 0.5], atol=1e-6)
        np.testing.assert_allclose(left, [0.0, 1.0, 0.0], atol=1e-6)
    np.testing.assert_allclose(log["/estimate"]["velocity"][5], [4.0, 0.0, -1.0])
    for topic in (log["/estimate"], log["/command"]):
        np.testing.assert_allclose(topic["body_rates"][5], [1.0, -2.0, -3.0])
    assert log["/throttle"]["throttle"][5] == 0.5
    assert list(log["/motors"]["throttle"][5]) == [0.25] * 4
    assert list(log["/event"]["name"]) == ["offboard", "arm"]


def test_a_cut_log_gives_what_it_holds(current, capsys):
    data = current.read_bytes()
    for size in range(1, len(data), 37):
        current.write_bytes(data[:size])
        assert len(read_log(current)["/estimate"]) <= 11
    current.write_bytes(data[:-3])
    assert not read_log(current).complete
    assert len(read_log(current)["/estimate"]) == 11
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("name", ["mission1", "sample"])
def test_the_frames_of_a_real_log_agree_with_each_other(shared_data, name):
    log = read_log(shared_data / "px4-logs" / f"{name}.ulg")
    imu, time = log["/imu"], np.arange(2.0, 38.0, 0.05)
    attitude = signals.rotations(log["/estimate"], time)
    force = resample(imu.time, imu["accelerometer"], time)
    world_force = np.einsum("nij,nj->ni", attitude, force)
    np.testing.assert_allclose(np.nanmean(world_force, axis=0), [0.0, 0.0, 9.8], atol=0.3)
    gyro = resample(imu.time, imu["gyro"], time + 0.025)
    turns = signals.turns(attitude)
    steady = signals.norm(turns) < 0.2  # the filter resets its heading twice
    assert np.corrcoef(turns[steady].T, gyro[steady].T)[:3, 3:].diagonal().min() > 0.7


def test_a_real_flight_climbs_and_finds_its_motors(shared_data):
    log = read_log(shared_data / "px4-logs" / "mission1.ulg")
    height = log["/estimate"].between(1.0, 20.0)["position"][:, 2]
    assert height[-1] - height[0] > 3.0
    assert np.ptp(log["/motors"]["output"]) > 100.0
    assert log.complete
