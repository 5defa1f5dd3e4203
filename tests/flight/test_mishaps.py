"""Whole flights in a lab where things are set up wrong, on light and heavy airframes."""

import math
from dataclasses import replace

import numpy as np
import pytest

import flightstack
from flightstack.control.mpc import Mpc
from flightstack.flight.loop import FlightLoop

BRIEF = [{"do": "hover", "duration": 1.5}]
SHAKING = {"sim.accelerometer_vibration": 7.0, "sim.gyro_vibration": 0.35}
# 1.5 kg, with slow motors and a soft rate loop.
SLOW = {
    "mass": 1.5,
    "inertia": [0.02, 0.02, 0.035],
    "lever": 0.16,
    "yaw_lever": 0.016,
    "motor_force_max": 10.0,
    "motor_lag": 0.08,
    "drag": [0.3, 0.3, 0.1],
    "rotor_radius": 0.127,
    "radius": 0.4,
    "battery": {"cells": 4, "capacity": 5.0, "resistance": 0.02},
    "rate_loop": {"gain": [10, 10, 5], "integral_gain": [10, 10, 5]},
}


def faults(*tables):
    return {"sim.fault": [{"kind": kind, "at": at, **keys} for kind, at, keys in tables]}


def ask_to_land(monkeypatch, at):
    tick = FlightLoop._tick

    def watched(loop, now):
        if loop._arming.since_armed() >= at:
            loop._arming.operator.ask_to_land("asked to land")
        tick(loop, now)

    monkeypatch.setattr(FlightLoop, "_tick", watched)


def tilts(truth):
    _, x, y, _ = truth["quaternion_wxyz"].T
    return np.degrees(np.arccos(np.clip(1.0 - 2.0 * (x * x + y * y), -1.0, 1.0)))


def assert_set_down(flight):
    assert (flight.outcome, flight.guard[-1]) == ("aborted", "landed"), flight.reason
    assert flight.summary.touchdown_speed <= 1.6
    assert not flight.log["/truth"]["armed"][-1]


@pytest.mark.parametrize(
    ("airframe", "kind", "keys", "cause"),
    [
        ("crazyflie", "mocap_heading", {"angle_deg": 180.0}, "heading is wrong by"),
        ("x500", "mocap_up_axis", {}, "up axis"),
        ("default", "mocap_swap", {}, "another body"),
    ],
)
def test_wrong_frames_are_found_at_lift_off(fly, airframe, kind, keys, cause):
    flight = fly(BRIEF, {"airframe": airframe} | faults((kind, 0.0, keys)))
    assert_set_down(flight)
    assert cause in flight.reason
    assert np.abs(flight.log["/truth"]["position"]).max() < 1.0


def test_an_unbalanced_vehicle_is_stopped_before_it_is_set_down_blind(fly):
    worn = {"airframe": "crazyflie", "sim.motor_gain": [1.06, 1.06, 0.94, 0.94]}
    flight = fly(BRIEF, worn | faults(("mocap_swap", 0.0, {})))
    assert_set_down(flight)
    assert np.abs(flight.log["/truth"]["position"][:, :2]).max() < 1.2


@pytest.mark.parametrize(
    ("airframe", "kind"), [("crazyflie", "mocap_swap"), ("x500", "mocap_dropout")]
)
def test_it_descends_blind_under_heavy_vibration(fly, airframe, kind):
    flight = fly(BRIEF, SHAKING | {"airframe": airframe} | faults((kind, 3.0, {})))
    assert_set_down(flight)
    assert flight.log["/truth"]["position"][:, 2].max() < 1.8
    assert flight.log["/innovation"].time.max() < 4.2  # no pose is even tried after that


def test_strong_motors_do_not_turn_a_blind_descent_into_a_climb(fly):
    eight = [{"do": "figure_eight", "radius": 1.2, "speed": 4.0}]
    wind = {"airframe": "hummingbird", "sim.wind": [1.7, 0.3, 0.0]}
    flight = fly(eight, wind | faults(("mocap_dropout", 1.9, {})))
    assert_set_down(flight)
    assert flight.log["/truth"]["position"][:, 2].max() < 1.7
    assert np.abs(flight.log["/truth"]["body_rates"]).max() < 6.0


@pytest.mark.parametrize("airframe", ["crazyflie", "x500"])
def test_it_stops_from_speed_on_a_battery_that_has_collapsed(fly, airframe):
    worn = {"airframe": airframe, "sim.mass_scale": 1.06, "sim.motor_gain": [1.05, 0.95, 1, 1]}
    flight = fly("figure_eight", worn | faults(("battery_low", 6.4, {})))
    assert_set_down(flight)


def test_a_gap_in_both_imu_and_mocap_at_speed_is_bridged(fly):
    gaps = ("mocap_dropout", 4.5, {}), ("imu_dropout", 4.63, {"duration": 0.3})
    flight = fly([{"do": "circle", "radius": 1.2, "speed": 3.5, "laps": 2}], faults(*gaps))
    assert (flight.outcome, flight.guard[-1]) == ("aborted", "handed_over"), flight.reason
    assert tilts(flight.log["/truth"]).max() < 75.0


def test_a_vehicle_much_weaker_than_its_file_is_set_down_with_that_cause(fly):
    doubled = {"airframe": "crazyflie", "airframe.motor_force_max": 0.29}
    flight = fly(BRIEF, doubled | {"sim.airframe": "crazyflie"})
    assert flight.outcome == "aborted"
    assert "Check mass and motor_force_max" in flight.reason


def test_a_small_glitch_does_not_open_the_gate_to_a_large_one(fly):
    glitch = ("mocap_flip", 2.5, {"duration": 0.04, "angle_deg": 20.0})
    swap = ("mocap_flip", 2.7, {"duration": 0.25, "axis": "x"})
    assert fly(BRIEF, faults(glitch, swap)).outcome == "completed"


@pytest.mark.parametrize(
    ("airframe", "tables"),
    [
        ("default", [("motor_failure", 2.3, {}), ("mocap_dropout", 2.4, {})]),
        ("crazyflie", [("net", 2.5, {"tilt_deg": 110.0}), ("mocap_dropout", 2.5, {})]),
        ("x500", [("net", 3.0, {"tilt_deg": 30.0})]),
        ("racer", [("motor_failure", 0.96, {"motor": 3})]),
        ("hummingbird", [("mocap_dropout", 2.2, {}), ("motor_failure", 3.4, {})]),
    ],
)
def test_the_motors_stop_soon_after_a_crash(fly, airframe, tables):
    flight = fly(BRIEF, {"airframe": airframe} | faults(*tables))
    events, truth = flight.log["/event"], flight.log["/truth"]
    crash = events.time[events.text("kind") == "crash"][0]
    assert not truth.between(crash + 1.5, math.inf)["armed"].any()
    assert not truth["armed"][-1]


def test_from_a_stand_it_may_fly_fast_below_it_and_land_on_a_table(fly):
    stands = [
        {"center": [0, 0], "size": [0.4, 0.4, 0.35]},
        {"center": [-2, 0], "size": [1, 1, 0.7]},
    ]
    steps = [
        {"do": "goto", "position": [1, 1, 0.35]},
        {"do": "circle", "radius": 1.0, "speed": 4.0, "laps": 1},
        {"do": "goto", "position": [1, 1, 1.2]},
        {"do": "goto", "position": [-2, 0, 1.2]},
    ]
    flight = fly(steps, {"sim.stand": stands})
    assert flight.outcome == "completed"
    assert flight.log["/truth"]["position"][-1, 2] == pytest.approx(0.73, abs=0.02)


@pytest.mark.parametrize(
    "overrides",
    [{"airframe": SLOW}, {"airframe": "crazyflie", "sim.command_delay": 0.09}],
    ids=["slow airframe", "unknown delay"],
)
def test_a_recovery_from_speed_settles_and_lands_level(fly, monkeypatch, overrides):
    ask_to_land(monkeypatch, 4.5)
    flight = fly([{"do": "circle", "radius": 1.5, "speed": 3.0, "laps": 2}], overrides)
    assert_set_down(flight)
    assert tilts(flight.log["/truth"].between(7.0, math.inf)).max() < 10.0


def test_a_landing_with_no_clear_floor_in_reach_still_ends(fly, monkeypatch):
    ask_to_land(monkeypatch, 5.0)
    places = [{"do": "goto", "position": [x, 0, 2.0]} for x in (0.0, 1.2)]
    steps = [{"do": "takeoff", "height": 2.0}, places[0], {"do": "hover", "duration": 2}, places[1]]
    obstacles = [{"center": [0, 0, 0.3], "radius": 0.3}]
    mission = flightstack.build_mission({"step": steps, "obstacle": obstacles})
    room = {"arena.size": [4, 4, 3.5], "arena.margin": 0.5, "sim.start_position": [1.2, 0]}
    assert_set_down(fly(mission, {"airframe": SLOW} | room))


def test_an_exception_in_the_mpc_while_inverted_is_a_failed_solve(fly, monkeypatch):
    command = Mpc.command

    def raising(mpc, state, reference):
        if state.rotation[2, 2] < -0.8:
            raise np.linalg.LinAlgError
        return command(mpc, state, reference)

    monkeypatch.setattr(Mpc, "command", raising)
    flight = fly("flip")
    assert (flight.outcome, flight.guard) == ("completed", ["following_plan", "flying"])


def test_a_flip_that_was_not_flown_is_not_completed(fly, monkeypatch):
    command = Mpc.command

    def timid(mpc, state, reference):
        level = np.broadcast_to(np.eye(3), reference.rotation.shape)
        samples = replace(reference.samples, rotation=level)
        return command(mpc, state, replace(reference, samples=samples))

    monkeypatch.setattr(Mpc, "command", timid)
    flight = fly("step_flip")
    assert_set_down(flight)
    assert "was not reached" in flight.reason
