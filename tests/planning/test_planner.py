import math

import numpy as np
import pytest

from flightstack import RefusedError, build_mission, load_mission, load_rig, plan
from flightstack.lie import so3
from flightstack.planning.mission import shipped_missions
from flightstack.planning.planner import plan_mission
from flightstack.planning.trajectory_file import read_trajectory
from flightstack.reference.samples import Stance, whole

STEP = 0.01
RIG = load_rig()
FLIP = {"do": "flip", "direction": "back"}
LOOP = {"do": "power_loop", "radius": 0.8}
FRAMES = [
    {"time": 1.0, "position": [1.5, 0, 1.8], "roll_deg": 70},
    {"time": 2.0, "position": [3, 0, 1.5]},
]
PLANNED_STEPS = [
    FLIP,
    {"do": "flip", "direction": "left", "turns": 2},
    LOOP,
    {"do": "goto", "position": [2, -1, 2], "yaw_deg": 170, "speed": 3},
    {"do": "waypoints", "points": [[1, 0, 1.5], [1, 1, 2], [0, 1, 1]], "speed": 3},
    {"do": "circle", "radius": 1.5, "speed": 4},
    {"do": "figure_eight", "radius": 2.5, "speed": 5},
    {"do": "keyframes", "frames": FRAMES},
    {"do": "excite", "duration": 5},
]


def schedule_of(*steps, yaw=0.0, rig=RIG, **keys):
    mission = build_mission({"step": [{"do": "takeoff", "height": 1.5}, *steps], **keys})
    return plan_mission(mission, rig, Stance(np.array([0.0, 0.0, 0.03]), yaw))


def motion_of(step, **options):
    return whole(schedule_of(step, **options).legs[1].segment)


@pytest.mark.parametrize("step", PLANNED_STEPS, ids=lambda step: step["do"])
def test_a_plan_obeys_newton_and_euler_and_starts_and_ends_at_rest(step):
    motion, airframe = motion_of(step, yaw=0.3), RIG.airframe
    rotation, rates, forces = motion.rotation[1:-1], motion.body_rates[1:-1], motion.motor_forces
    front_right, rear_right, rear_left, front_left = forces[1:-1].T

    airspeed = np.einsum("nji,nj->ni", rotation, motion.velocity[1:-1])
    rotor_speed = np.sqrt(forces[1:-1] / (airframe.weight / 4.0)).mean(axis=1, keepdims=True)
    force = np.outer(forces[1:-1].sum(axis=1), (0, 0, 1)) - rotor_speed * airspeed * airframe.drag
    acceleration = np.einsum("nij,nj->ni", rotation, force) / airframe.mass - (0, 0, 9.81)
    assert np.diff(motion.position, 2, axis=0) / STEP**2 == pytest.approx(acceleration, abs=0.05)

    torque = np.column_stack(
        [
            airframe.lever * (front_left + rear_left - front_right - rear_right),
            airframe.lever * (rear_left + rear_right - front_left - front_right),
            airframe.yaw_lever * (front_left + rear_right - front_right - rear_left),
        ]
    )
    x, y, z = airframe.drag
    torque -= rotor_speed * airframe.lever**2 * rates * (z, z, x + y)
    spin = (torque - np.cross(rates, rates * airframe.inertia)) / airframe.inertia
    turns = so3.log_many(motion.rotation[:-1].mT @ motion.rotation[1:])
    assert np.diff(turns, axis=0) / STEP**2 == pytest.approx(spin, abs=0.03 * abs(spin).max())

    assert forces.min() > 0.098 and forces.max() < 2.401
    assert abs(motion.velocity[[0, -1]]).max() < 0.02
    assert max(map(so3.tilt, motion.rotation[[0, -1]])) < 0.02


@pytest.mark.parametrize(
    ("direction", "rising"),
    [("back", (1, 0, 0)), ("front", (-1, 0, 0)), ("left", (0, -1, 0)), ("right", (0, 1, 0))],
)
def test_a_flip_first_lifts_the_side_that_it_turns_away_from(direction, rising):
    motion = motion_of({"do": "flip", "direction": direction}, yaw=2.0)
    on_edge = motion.rotation[np.argmax(motion.rotation[:, 2, 2] < 0.0)]
    assert (on_edge @ rising)[2] > 0.98
    assert np.linalg.norm(motion.body_rates.sum(axis=0)) * STEP == pytest.approx(math.tau, abs=0.03)


def test_a_power_loop_goes_forwards_up_and_over_along_the_heading():
    motion = motion_of(LOOP, yaw=math.pi / 2.0)
    top = motion.position[:, 2].argmax()
    assert abs(motion.position[:, 0]).max() < 1e-3
    assert motion.position[top, 2] - 1.5 == pytest.approx(1.6, abs=0.1)
    assert motion.velocity[top // 2, 1] > 0.0 > motion.velocity[top, 1]
    assert motion.rotation[top, 2, 2] < -0.99
    assert motion.body_rates[:, 1].sum() * STEP == pytest.approx(-math.tau, abs=0.03)


@pytest.mark.parametrize("do", ["circle", "figure_eight"])
def test_the_speed_of_laps_is_their_peak(do):
    motion = motion_of({"do": do, "radius": 1.5, "speed": 4, "laps": 2})
    assert np.linalg.norm(motion.velocity, axis=1).max() == pytest.approx(4.0, rel=0.01)


def test_keyframes_are_met():
    motion = motion_of({"do": "keyframes", "frames": FRAMES})
    assert motion.position[100] == pytest.approx([1.5, 0, 1.8], abs=0.02)
    assert so3.log(motion.rotation[100]) == pytest.approx([math.radians(70), 0, 0], abs=0.1)


def test_keyframes_that_hold_a_position_stay_there():
    frames = [{"time": time, "position": [1, 0, 1.5]} for time in (1.5, 6)]
    assert abs(motion_of({"do": "keyframes", "frames": frames}).position[150:, 0] - 1).max() < 0.03


def test_a_keyframes_level_attitude_and_yaw_are_met():
    frames = [
        {"time": 0.8, "position": [1, 0, 1.5], "pitch_deg": 0},
        {"time": 1.6, "position": [0, 0, 1.5], "yaw_deg": 450},
        {"time": 3.0, "position": [0, 0, 1.5], "yaw_deg": 630},
    ]
    motion = motion_of({"do": "keyframes", "frames": frames})
    assert so3.tilt(motion.rotation[80]) < 0.1
    assert so3.heading(motion.rotation[160]) == pytest.approx(math.pi / 2.0, abs=0.05)
    assert motion.body_rates[:, 2].sum() * STEP == pytest.approx(1.5 * math.pi, abs=0.3)


def test_the_slalom_weaves_between_its_obstacles():
    table = plan("slalom").table()
    position = np.column_stack([table[axis] for axis in "xyz"])
    sides = []
    for obstacle in load_mission("slalom").obstacles:
        offset = position - obstacle.center
        distance = np.linalg.norm(offset, axis=1)
        assert distance.min() > obstacle.radius + RIG.arena.margin - 0.002
        sides.append(round(offset[distance.argmin(), 1], 1))
    assert sides == [0.6, -0.6, 0.6]


def test_a_flip_under_the_ceiling_is_flattened_to_fit():
    schedule = schedule_of({"do": "goto", "position": [0, 0, 3.3]}, FLIP)
    assert whole(schedule.legs[2].segment).position[:, 2].max() < 3.701


def test_a_trajectory_file_is_followed(tmp_path):
    time = np.arange(0.0, 6.0, 0.05)
    rows = np.column_stack([time, np.sin(time), np.cos(time), 1.5 + 0.0 * time])
    np.savetxt(tmp_path / "path.csv", rows, "%.3f", ",", header="t,x,y,z", comments="")
    (tmp_path / "mission.toml").write_text(
        'step = [{do = "takeoff", height = 1}, {do = "trajectory", file = "path.csv"}]'
    )
    table = plan(tmp_path / "mission.toml").table()
    position = np.column_stack([table[axis] for axis in "xyz"])
    nearest = np.linalg.norm(position - rows[:, None, 1:], axis=2)
    assert nearest.min(axis=1).max() < 0.01
    assert (nearest[100].argmin() - nearest[20].argmin()) * STEP == pytest.approx(4.0, abs=0.02)


@pytest.mark.parametrize(
    ("steps", "keys", "message"),
    [
        ([{"do": "goto", "position": [5, 0, 1]}], {}, r"step 2 \(goto\).*x = 5.00 m.*wall"),
        ([{"do": "power_loop", "radius": 3}], {}, r"step 2 \(power_loop\).*arena allows"),
        ([{"do": "circle", "radius": 0.5, "speed": 9, "laps": 30}], {}, "N from a motor"),
        ([FLIP | {"rate": 30}], {}, r"step 2 \(flip\).*30.0 rad/s"),
        ([FLIP | {"turns": 10}], {}, r"step 2 \(flip\).*ceiling"),
        ([{"do": "keyframes", "frames": [{"time": 0.2, "position": [3, 0, 2]}]}], {}, "keyframes"),
        ([{"do": "setpoint", "offset": [0, 0, 0], "roll_deg": 180}], {}, "it falls about"),
        ([{"do": "setpoint", "offset": [3, 0, 0], "duration": 0.2}, FLIP], {}, "to be reached"),
        ([], {"obstacle": [{"center": [0, 0, 0.7], "radius": 0.1}]}, r"step 1 .*obstacle 1"),
        ([{"do": "hover", "duration": 10_000}] * 2, {}, r"step 3 \(hover\).*4 hours"),
    ],
)
def test_what_cannot_be_flown_is_refused_with_the_step_and_the_reason(steps, keys, message):
    with pytest.raises(RefusedError, match=message):
        schedule_of(*steps, **keys)


def test_a_weak_airframe_is_refused_the_loop():
    with pytest.raises(RefusedError, match=r"step 2 \(power_loop\).*motors are at their most"):
        schedule_of(LOOP, rig=load_rig(overrides={"airframe.motor_force_max": 0.7}))


def test_the_window_runs_on_across_steps_but_never_shows_a_setpoint_early():
    setpoint = {"do": "setpoint", "offset": [1, 0, 0]}
    schedule = schedule_of({"do": "goto", "position": [0, 1, 1.5]}, setpoint)
    _, goto, jump, _ = schedule.legs
    assert schedule.window(goto.begin - 10, 60).position[-1, 1] > 0.01
    assert abs(schedule.window(jump.begin - 1, 60).position[:, 0]).max() < 1e-9
    assert schedule.window(jump.begin, 60).position[:, 0] == pytest.approx(1.0)


def test_the_landing_ends_on_the_ground_and_presses_on():
    schedule = schedule_of()
    window = schedule.window(schedule.length, 101)
    assert window.position[0, 2] == pytest.approx(0.03, abs=0.005)
    assert window.velocity[:, 2] == pytest.approx(-0.35)


@pytest.mark.parametrize("name", shipped_missions())
def test_a_plans_table_reads_back_as_a_trajectory(name, tmp_path):
    planned = plan(name)
    planned.write_csv(tmp_path / "plan.csv")
    table = read_trajectory(tmp_path / "plan.csv")
    assert table.time[-1] == pytest.approx(planned.duration)
    assert table.position[:, 2] == pytest.approx(planned.table()["z"], abs=1e-6)
