"""Walls, obstacles, stands and other bodies."""

import math

import numpy as np
import pytest

from flightstack.lie import so3
from flightstack.reference.obstacles import Gate, Obstacle

HOVER = (0, 0, 1.5)
BALL = Obstacle(center=(1.0, 0.0, 1.5), radius=0.3).solid("obstacle 1")
BOX = Obstacle(center=(1.0, 0.0, 1.5), size=(0.2, 2.0, 3.0), yaw_deg=20.0).solid("obstacle 1")
TABLE = {"center": [0, 0], "size": [0.6, 0.6, 0.75]}


def least_clearance(flown):
    return flown.notes.column("/truth", "clearance").min()


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("speed", [3.0, 25.0])
def test_walls_and_ceiling_stop_it_and_the_imu_feels_them(flight, axis, speed):
    way = np.eye(3)[axis] * (-1 if axis == 1 else 1)
    thrown = flight().launch(tuple(3.7 * way + (0, 0, 1.5 * (axis < 2))), tuple(speed * way))
    thrown.imu.clear()
    thrown.hold(0.3, 2.0)
    assert (thrown.notes.column("/truth", "position") @ way).max() < 4.05
    assert max(np.abs(each.accelerometer).max() for each in thrown.imu) > 80
    assert ("ceiling" if axis == 2 else "wall") in thrown.vehicle.close()


@pytest.mark.parametrize("solid", [BALL, BOX])
def test_an_obstacle_is_solid_and_touching_it_is_a_crash(flight, solid):
    pushed = flight(solids=[solid]).launch().go(2.0, (1, 0, 1.5))
    assert solid.distance(pushed.notes.column("/truth", "position")).min() > 0.02
    assert least_clearance(pushed) <= 0
    assert pushed.vehicle.close().startswith("hit obstacle 1 at")


@pytest.mark.parametrize(
    ("position", "roll", "expected"),
    [
        ((0.5, 0, 1.5), 0, 0.2 - 0.095),
        ((1, 0, 2.0), 0, 0.2 - 0.03),
        ((1, 0, 2.0), math.pi / 2, 0.2 - 0.095),
        ((-3.5, 0, 1.5), 0, 0.5 - 0.095),
        ((-1, 0, 3.8), 0, 0.2 - 0.03),
    ],
)
def test_clearance_is_from_the_propellers_to_the_nearest_thing(flight, position, roll, expected):
    near = flight(solids=[BALL]).launch(position, rotation=so3.exp((roll, 0, 0))).hold(0.01, 2.06)
    assert near.notes.column("/truth", "clearance")[-1] == pytest.approx(expected, abs=0.002)
    assert near.vehicle.close() is None


@pytest.mark.parametrize("start", [0.0, 0.07, 0.14])
@pytest.mark.parametrize(("offset", "gap"), [(0.385, 0.02), (0.42, -0.015)])
def test_a_graze_of_a_gate_at_20_m_s_is_not_missed(flight, start, offset, gap):
    bars = Gate(center=(1.0, 0.0, 1.5), size=(1.0, 1.0)).bars("gate 1")
    racing = flight(solids=bars, drag_scale=0).launch((start, offset, 1.5), (20, 0, 0))
    assert least_clearance(racing.hold(0.1, 2.06)) == pytest.approx(gap, abs=0.003)
    assert (racing.vehicle.close() is not None) == (gap < 0)


def test_a_net_catches_it(flight):
    thrown = flight(net=True).launch((3.5, 0, 2), (5, 0, 0)).hold(0.1, 2.0)
    thrown.vehicle.disarm()
    assert thrown.run(2.0).body.position == pytest.approx((3.9, 0, 1.93), abs=0.05)
    assert thrown.vehicle.close().startswith("hit the net")


def test_it_starts_from_a_stand_and_the_autopilot_lands_on_it(flight):
    flown = flight(stand=[TABLE]).run(0.2)
    assert flown.body.position[2] == pytest.approx(0.78, abs=1e-3)
    flown.arm().go(2.5, (0, 0, 1.3)).run(6.0)
    assert flown.notes.events("touchdown")
    assert flown.body.position[2] == pytest.approx(0.78, abs=1e-3)
    assert flown.imu[-1].accelerometer[2] == pytest.approx(9.81, abs=0.4)
    assert not flown.autopilot.armed
    assert flown.vehicle.close() is None


def test_flying_into_the_side_of_a_stand_is_a_crash(flight):
    flown = flight(stand=[TABLE], start_position=[-2, 0]).launch((-0.6, 0, 0.4), (4, 0, 0))
    assert flown.hold(0.2, 2.0).body.position[0] < -0.3
    assert flown.vehicle.close() is not None


def test_the_imu_sees_the_whole_of_a_hard_touchdown(flight):
    dropped = flight(drag_scale=0).arm()
    dropped.body.place((0, 0, 0.035), (0, 0, 0, 1), (0, 0, -0.7))
    dropped.imu.clear()
    felt = sum(0.004 * (each.accelerometer[2] - 9.81) for each in dropped.hold(0.2, 0.0).imu)
    assert felt == pytest.approx(0.7, abs=0.15)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ({"position": [1, 0, 1]}, (1, 0, 1)),
        ({"position": [1, 0, 1], "velocity": [0, 2, 0], "duration": 0.5}, (1, 1, 1)),
        ({"position": [1, 0, 1], "center": [2, 0], "speed": math.pi / 2}, (2, -1, 1)),
        ({"waypoints": [[0.5, 1, 0, 1], [1.5, 3, 0, 2]]}, (2, 0, 1.5)),
        ({"waypoints": [[0, 1, 0, 1], [0.5, 3, 0, 2]]}, (3, 0, 2)),
    ],
)
def test_a_scripted_body_waits_for_arming_and_follows_its_path(flight, path, expected):
    flown = flight(body=[{"name": "wand", "at": 0.2} | path]).run(0.5)
    assert flown.bodies[-1].position == pytest.approx((1, 0, 1), abs=0.003)
    flown.arm().hold(1.4, 0.0)
    then = flown.world.faults.start_time + 1.2
    seen = min(flown.bodies, key=lambda each: abs(each.time - then))
    assert seen.name == "wand"
    assert seen.position == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("size", "verdict"), [({"radius": 0.1}, "hit the body 'ball'"), ({}, "")])
def test_a_body_with_a_radius_is_solid(flight, size, verdict):
    ball = {"name": "ball", "position": [-3, 0, 1.5], "velocity": [3, 0, 0]} | size
    flown = flight(body=[ball]).launch().go(1.0, HOVER)
    assert (math.dist(flown.body.position, HOVER) > 0.15) == bool(verdict)
    assert (flown.vehicle.close() or "").partition(" at ")[0] == verdict
