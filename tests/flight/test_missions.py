"""Whole flights in PyBullet. Errors are the simulator's truth against the reference."""

from dataclasses import replace

import numpy as np
import pytest

from flightstack.lie import so3
from flightstack.planning.mission import shipped_missions
from flightstack.sim.vehicle import SimulatedVehicle

AEROBATICS = pytest.mark.parametrize("name", ["flip", "power_loop"])


def assert_turned(flight, name, turned):
    """By that angle about that axis, and never 5° out of the plane of the turn.

    The rates about the other axes are no measure: a lean of 1° integrates to 6° in each turn.
    """
    step, axis = flight.summary.step(name), int(np.argmax(np.abs(turned)))
    assert step.body_rotation_deg[axis] == pytest.approx(turned[axis], abs=5)
    planned, flown = (
        so3.from_quaternions_wxyz(
            flight.log[topic].between(step.start, step.end)["quaternion_wxyz"]
        )
        for topic in ("/reference", "/truth")
    )
    assert (flown[:, :, axis] @ planned[0, :, axis]).min() > np.cos(np.radians(5.0))


@pytest.mark.parametrize("name", shipped_missions())
def test_a_shipped_mission_completes_without_the_guard(fly, name):
    flight = fly(name)
    assert (flight.outcome, flight.guard) == ("completed", [])
    assert flight.summary.touchdown_speed < 0.5
    assert flight.summary.solver.converged_share >= 0.99
    assert all(
        step.position_rmse <= 0.04 for step in flight.summary.steps if step.name != "setpoint"
    )


@AEROBATICS
@pytest.mark.parametrize(
    ("place", "yaw", "seed"),
    [([-3.0, -3.0], 45.0, 1), ([3.3, 1.0], 180.0, 2), ([2.0, 3.4], -100.0, 3)],
)
def test_aerobatics_from_any_place_heading_and_seed(fly, name, place, yaw, seed):
    flight = fly(name, {"sim.start_position": place, "sim.start_yaw_deg": yaw}, seed)
    step = flight.summary.step(name)
    assert flight.outcome == "completed"
    assert step.position_rmse <= 0.04
    assert_turned(flight, name, (0, -360, 0))


@pytest.mark.parametrize(
    ("direction", "turns", "turned", "error"),
    [
        ("front", 1, (0, 360, 0), 0.04),
        ("left", 1, (-360, 0, 0), 0.04),
        ("right", 1, (360, 0, 0), 0.04),
        ("back", 2, (0, -720, 0), 0.08),
    ],
)
def test_flips_in_each_direction_and_a_double(fly, direction, turns, turned, error):
    flight = fly([{"do": "flip", "direction": direction, "turns": turns}])
    assert flight.outcome == "completed"
    assert_turned(flight, "flip", turned)
    assert flight.summary.step("flip").position_rmse <= error


def test_on_quiet_sensors_a_double_flip_turns_about_no_other_axis(fly):
    quiet = {"sim.gyro_vibration": 0.015, "sim.accelerometer_vibration": 0.3}
    quiet["sim.imu_alignment_error"] = 0.0
    flight = fly([{"do": "flip", "direction": "back", "turns": 2}], quiet)
    assert flight.summary.step("flip").body_rotation_deg == pytest.approx((0, -720, 0), abs=5)


@AEROBATICS
@pytest.mark.parametrize(
    "overrides",
    [
        {"sim.mass_scale": 1.15, "sim.motor_lag_scale": 1.3},
        {"sim.command_delay": 0.05, "control.delay": 0.05},
        {"sim.command_delay": 0.035, "sim.motor_lag_scale": 1.3, "sim.inertia_scale": 1.2},
        {"control.controller": "geometric"},
    ],
    ids=["heavy and slow", "known delay", "unknown delay", "geometric"],
)
def test_aerobatics_with_a_wrong_model_or_a_long_delay(fly, name, overrides):
    flight = fly(name, overrides)
    assert flight.outcome == "completed"
    assert flight.summary.step(name).position_rmse <= 0.08
    assert flight.summary.step(name).rotation_deg == pytest.approx(360, abs=10)


@pytest.mark.parametrize(
    "overrides",
    [
        {"sim.wind": [2.0, 1.0, 0.0], "sim.start_yaw_deg": 140},
        {"airframe": "crazyflie"},
        {"airframe": "x500"},
    ],
)
def test_the_unplanned_flip_turns_once_and_hovers_at_its_starting_height(fly, overrides):
    flight = fly("step_flip", overrides)
    steps, truth = flight.summary.steps, flight.log["/truth"]
    assert flight.outcome == "completed"
    assert sum(step.body_rotation_deg[1] for step in steps[2:4]) == pytest.approx(-360, abs=5)
    assert truth.between(steps[4].start, steps[4].end)["position"][:, 2] == pytest.approx(
        2, abs=0.02
    )


def test_a_flip_under_heavy_vibration(fly):
    summary = fly("flip", {"sim.accelerometer_vibration": 8.0, "sim.gyro_vibration": 0.4}).summary
    assert summary.step("hover").position_rmse <= 0.02
    assert summary.step("flip").position_rmse <= 0.04


def test_with_slow_motors_the_mpc_beats_the_tracker(fly):
    mpc, tracker = (
        fly("flip", {"airframe": "crazyflie", "control.controller": name}).summary.step("flip")
        for name in ("mpc", "geometric")
    )
    assert mpc.position_rmse <= min(0.03, 0.7 * tracker.position_rmse)


def test_the_other_steps_in_one_flight(fly):
    frames = [
        {"time": 0.9, "position": [0, 0, 2.3], "pitch_deg": -180},
        {"time": 1.8, "position": [0, 0, 1.5], "pitch_deg": -360},
    ]
    steps = [
        {"do": "keyframes", "frames": frames},
        {"do": "circle", "radius": 1.0, "speed": 3.0},
        {"do": "goto", "position": [-1, 0, 1], "yaw_deg": 180},
        {"do": "setpoint", "position": [2, 1, 2], "yaw_deg": 90, "duration": 3},
        {"do": "hover", "duration": 0.5},
    ]
    flight = fly(steps)
    assert (flight.outcome, flight.guard) == ("completed", [])
    assert flight.steps == ["takeoff", *(step["do"] for step in steps), "land"]
    assert all(
        step.position_rmse <= 0.04 for step in flight.summary.steps if step.name != "setpoint"
    )


def test_the_same_seed_gives_the_same_flight(fly):
    first, again, other = (fly("flip", seed=seed).log["/truth"]["position"] for seed in (7, 7, 8))
    assert np.array_equal(first, again)
    assert not np.array_equal(first[:500], other[:500])


def test_q_and_minus_q_give_the_same_commands(fly, monkeypatch):
    read, commands = SimulatedVehicle.read, []
    for sign in (1.0, -1.0):

        def read_by_quaternion(vehicle, sign=sign):
            readings = read(vehicle)
            poses = [
                replace(
                    pose,
                    rotation=so3.from_quaternion_wxyz(sign * so3.to_quaternion_wxyz(pose.rotation)),
                )
                for pose in readings.poses
            ]
            return replace(readings, poses=tuple(poses))

        monkeypatch.setattr(SimulatedVehicle, "read", read_by_quaternion)
        commands.append(fly("flip").log["/command"])
    assert np.array_equal(commands[0]["body_rates"], commands[1]["body_rates"])
    assert np.array_equal(commands[0]["thrust"], commands[1]["thrust"])
