import math

import numpy as np
import pytest

from flightstack.config.rig import build_rig
from flightstack.lie import so3
from flightstack.sim.driver import DRIVER

HOVER = (0, 0, 1.5)


def fault(kind, at=0.5, **keys):
    return [{"kind": kind, "at": at} | keys]


def longest_gap(samples):
    return np.diff([each.time for each in samples]).max()


@pytest.mark.parametrize(
    ("kind", "imu_gap", "pose_gap"),
    [
        ("mocap_dropout", 0.004, 0.21),
        ("mocap_frozen", 0.004, 0.21),
        ("imu_dropout", 0.204, 0.01),
        ("link_loss", 0.204, 0.01),
    ],
)
def test_a_dropout_silences_only_its_own_stream(flight, kind, imu_gap, pose_gap):
    flown = flight(fault=fault(kind, duration=0.2), mocap_jitter=0).launch().go(1.0, HOVER)
    assert (longest_gap(flown.imu), longest_gap(flown.poses)) == pytest.approx((imu_gap, pose_gap))


def test_faults_count_from_arming_and_are_logged(flight):
    flown = flight(fault=fault("imu_dropout", duration=0.2)).run(1.0).arm().hold(1.0, 0.0)
    armed = next(each.time for each in flown.statuses if each.armed)
    (begin,), (end,) = flown.notes.events("fault"), flown.notes.events("fault_end")
    assert begin["name"] == "imu_dropout"
    assert (begin["time"] - armed, end["time"] - armed) == pytest.approx((0.5, 0.7), abs=0.005)


@pytest.mark.parametrize("angle", [90, 180])
def test_mocap_flips_for_a_few_frames(flight, angle):
    flips = fault("mocap_flip", duration=0.03, angle_deg=angle)
    flown = flight(fault=flips, mocap_outlier_share=0).arm().hold(1.0, 0.0)
    turns = np.degrees([so3.angle_between(np.eye(3), each.rotation) for each in flown.poses])
    assert turns[turns > 2] == pytest.approx([angle] * 3, abs=1)


def test_a_wrong_heading_is_there_before_arming_and_turns_only_the_attitude(flight):
    wrong = [{"kind": "mocap_heading", "angle_deg": 45}]
    pose = flight(fault=wrong, start_position=[1, 2], start_yaw_deg=20).run(0.1).poses[-1]
    assert math.degrees(so3.heading(pose.rotation)) == pytest.approx(65, abs=1)
    assert pose.position == pytest.approx((1, 2, 0.03), abs=0.003)


@pytest.mark.parametrize(("stream", "climb"), [("y", (0, 1.5, 0)), ("z", (0, -1.5, 0))])
def test_with_a_wrong_up_axis_it_looks_level_and_climbs_sideways(flight, stream, climb):
    flown = flight(fault=[{"kind": "mocap_up_axis", "stream": stream}]).launch().go(0.05, HOVER)
    assert flown.poses[-1].position == pytest.approx(climb, abs=0.02)
    assert so3.angle_between(flown.poses[-1].rotation, np.eye(3)) < 0.05


def test_swapped_markers_lie_still_on_the_floor_and_do_not_freeze(flight):
    flown = flight(fault=fault("mocap_swap"), mocap_outlier_share=0).launch().go(1.5, (1, 1, 1))
    positions = np.array([each.position for each in flown.poses[-80:]])
    assert positions[:, 2] == pytest.approx(0.02, abs=0.003)
    assert positions.std(axis=0) == pytest.approx(5e-4, rel=0.3)
    assert not flown.go(5.0, HOVER).autopilot.has_position


def test_a_jump_shifts_the_position_while_it_lasts(flight):
    flown = flight(fault=fault("mocap_jump", duration=0.2, offset=[0, 1, 0])).arm().hold(1.0, 0.0)
    assert sum(each.position[1] > 0.5 for each in flown.poses) == 20


@pytest.mark.parametrize("tilt", [20, 55, 110])
def test_a_net_holds_it_at_any_angle_until_the_autopilot_stops_the_motors(flight, tilt):
    faults = fault("net", tilt_deg=tilt) + fault("link_loss")
    caught = flight(fault=faults).launch().go(9.0, HOVER)
    assert math.degrees(caught.body.tilt) == pytest.approx(tilt, abs=2)
    assert caught.body.position == pytest.approx(HOVER, abs=0.15)
    assert caught.body.specific_force == pytest.approx(9.81 * caught.body.rotation[2], abs=0.1)
    assert caught.notes.column("/truth", "motor_forces")[-1].sum() < 1e-3
    assert "the net" in caught.vehicle.close()


def test_a_low_battery_reads_low_and_still_flies(flight):
    flown = flight(fault=fault("battery_low")).launch().go(5.0, HOVER)
    assert flown.batteries[-1].voltage < 3 * flown.rig.airframe.battery.low_cell_voltage
    assert flown.batteries[-1].remaining < 0.05
    assert flown.body.position == pytest.approx(HOVER, abs=0.1)


def test_a_dead_motor_brings_it_down(flight):
    flown = flight(fault=fault("motor_failure", motor=2)).launch().go(0.6, HOVER)
    assert flown.notes.column("/truth", "motor_forces")[-1, 1] < 1e-3
    assert flown.go(2.0, HOVER).vehicle.close() is not None


@pytest.mark.parametrize(
    "keys", [{"kind": "gust", "wind": [0, -8, 0]}, {"kind": "push", "force": [0, -1, 0]}]
)
def test_a_gust_or_a_push_moves_it_and_ends(flight, keys):
    flown = flight(start_yaw_deg=40, fault=fault(duration=0.5, **keys)).launch().go(1.0, HOVER)
    assert flown.body.position[1] < -0.15
    assert flown.go(3.0, HOVER).body.position == pytest.approx(HOVER, abs=0.05)


def test_a_stuck_vehicle_stays_down_until_it_is_freed(flight):
    flown = flight(fault=fault("stuck", at=0, duration=1.0)).arm().hold(0.9, 4.0)
    assert flown.body.position[2] == pytest.approx(0.03)
    assert flown.hold(0.5, 4.0).body.position[2] > 0.3


def test_solver_faults_are_passed_on():
    faults = fault("solver_nan", 1, duration=0.1) + fault("solver_late", 2) + fault("stuck")
    injected = DRIVER.injected_faults(build_rig({"sim": {"fault": faults}}))
    assert injected == [("solver_nan", 1, 0.1), ("solver_late", 2, math.inf)]
