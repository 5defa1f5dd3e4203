"""Other planners' and data sets' files, and the keys that place them."""

import math

import numpy as np
import pytest

from flightstack import InputError, RefusedError, plan
from flightstack.lie import so3
from flightstack.planning.trajectory_file import TrajectoryFormat, read_trajectory
from flightstack.reference.samples import whole

TIME = np.arange(0.0, 3.0, 0.02)
POSITION = np.column_stack([np.sin(TIME), 1.0 - np.cos(TIME), 1.5 + 0.0 * TIME])
VELOCITY = np.column_stack([np.cos(TIME), np.sin(TIME), 0.0 * TIME])
WXYZ = so3.to_quaternions_wxyz(so3.exp_many(np.outer(TIME, (0, 0, 0.5))))
XYZW = WXYZ[:, [1, 2, 3, 0]]
EUROC = (
    "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], "
    "q_RS_z [], v_RS_R_x [m s^-1], v_RS_R_y [m s^-1], v_RS_R_z [m s^-1], b_w_RS_S_x [rad s^-1]"
)
PIECES = "duration," + ",".join(f"{axis}^{n}" for axis in ("x", "y", "z", "yaw") for n in range(8))


@pytest.fixture
def saved(tmp_path):
    def saved(header, *columns, delimiter=","):
        path = tmp_path / "path.csv"
        np.savetxt(path, np.column_stack(columns), "%.9f", delimiter, header=header, comments="")
        return str(path)

    return saved


def follow(file, **keys):
    return {"do": "trajectory", "file": file, **keys}


@pytest.mark.parametrize(
    ("header", "columns", "delimiter"),
    [
        ("t,p_x,p_y,p_z,q_w,q_x,q_y,q_z,u_1", (TIME, POSITION, WXYZ, TIME), ","),
        ("# a title\n# timestamp tx ty tz qx qy qz qw", (TIME + 1.3e9, POSITION, XYZW), " "),
        ("", (TIME + 1.3e9, POSITION, XYZW), " "),
        (EUROC, (TIME * 1e9 + 1.4e18, POSITION, WXYZ, VELOCITY, TIME), ","),
        ('"x_mm";"y_mm";"z_mm";"#Time (ms)";qx;qy;qz;qw', (POSITION * 1e3, TIME * 1e3, XYZW), ";"),
    ],
    ids=["racing", "TUM", "bare TUM", "EuRoC", "units"],
)
def test_each_form_gives_the_same_path(saved, header, columns, delimiter):
    table = read_trajectory(saved(header, *columns, delimiter=delimiter))
    assert table.time - table.time[0] == pytest.approx(TIME, abs=1e-6)
    assert table.position == pytest.approx(POSITION, abs=1e-6)
    assert table.quaternion == pytest.approx(WXYZ, abs=1e-6)


def test_the_step_names_columns_and_units(saved):
    file = saved("clock,a,b,c,x", TIME * 1e6, POSITION * 100, TIME)
    for columns in ({"t": "clock", "x": "a", "y": "b", "z": "c"}, ["t", "x", "y", "z"]):
        keys = TrajectoryFormat(columns=columns, time_unit="us", length_unit="cm")
        table = read_trajectory(file, keys)
        assert np.column_stack([table.time, table.position]) == pytest.approx(
            np.column_stack([TIME, POSITION])
        )
        assert table.notes == ("ignored columns: x",)
    with pytest.raises(InputError, match=r"no column 'clok' for columns.t; did you mean 'clock'"):
        read_trajectory(file, TrajectoryFormat(columns={"t": "clok"}))


def test_polynomial_pieces_are_evaluated_and_must_meet(saved):
    pieces = np.zeros((2, 33))
    pieces[:, [0, 1, 2, 3, 17, 26]] = [[2, 0, 0, 0.25, 1, 0.1], [1, 1, 1, -0.5, 1, 0]]
    for header in (PIECES, ""):
        table = read_trajectory(saved(header, pieces))
        assert table.position[[100, 250, 300], 0] == pytest.approx([0.25, 1.375, 1.5])
        assert (table.time[-1], table.yaw[100]) == pytest.approx((3.0, 0.1))
    pieces[1, 1] = 1.5
    with pytest.raises(InputError, match=r"line 3, column x\^0: begins 0.5 m from"):
        read_trajectory(saved(PIECES, pieces))


def test_a_repeated_stamp_is_dropped_and_a_hole_is_refused(saved):
    rows = np.column_stack([TIME, POSITION])
    table = read_trajectory(saved("t,x,y,z", np.insert(rows, 5, rows[4], axis=0)))
    assert len(table.time) == len(TIME) and "dropped line 7" in table.notes[0]
    file = saved("t,x,y,z", np.delete(rows, slice(20, 100), axis=0))
    with pytest.raises(
        InputError, match=r"line 22, column t: follows a hole of 1.62 s.*gap_max = 2"
    ):
        read_trajectory(file)
    assert "bridged" in read_trajectory(file, TrajectoryFormat(gap_max=2.0)).notes[0]


def test_velocities_shape_sparse_rows_but_wrong_ones_are_ignored(saved, legs_of):
    header, sparse = "time,x,y,z,vx,vy,vz", [0, 74, 149]
    motion = whole(
        legs_of(follow(saved(header, TIME[sparse], POSITION[sparse], VELOCITY[sparse])))[0].segment
    )
    assert np.linalg.norm(motion.position - POSITION[:, None], axis=2).min(axis=1).max() < 0.02
    table = read_trajectory(saved(header, TIME, POSITION, VELOCITY[:, [1, 0, 2]]))
    assert table.velocity is None and "not those of its positions" in table.notes[0]


def test_a_version_1_files_attitude_is_used_only_when_asked_for(saved, legs_of):
    file = saved("t,x,y,z,qw,qx,qy,qz", TIME, POSITION, WXYZ)
    (kept,), (turned,) = (legs_of(follow(file, **keys)) for keys in ({}, {"use_attitude": True}))
    assert "use_attitude = true" in kept.notes[0] and not turned.notes
    assert so3.heading(whole(kept.segment).rotation[-1]) == pytest.approx(0.0, abs=1e-3)
    motion = whole(turned.segment)
    passing = np.linalg.norm(motion.position - POSITION[100], axis=1).argmin()
    assert so3.heading(motion.rotation[passing]) == pytest.approx(1.0, abs=0.02)


def test_a_cameras_attitude_gives_only_its_turn(saved, legs_of):
    camera = so3.from_quaternions_wxyz(WXYZ) @ so3.from_yaw_pitch_roll(0.0, 1.9)
    file = saved("time,x,y,z,qw,qx,qy,qz", TIME, POSITION, so3.to_quaternions_wxyz(camera))
    (leg,) = legs_of(follow(file))
    assert "only its turn" in leg.notes[0]
    assert whole(leg.segment).rotation[:, 2, 2].min() > 0.85


def test_a_flip_in_a_file_is_flown_the_same_way_round(saved, legs_of):
    flip = whole(legs_of({"do": "flip", "direction": "left"})[0].segment)
    time, attitude = np.arange(len(flip)) * 0.01, so3.to_quaternions_wxyz(flip.rotation)
    (leg,) = legs_of(follow(saved("time,x,y,z,qw,qx,qy,qz", time, flip.position, attitude)))
    turned = whole(leg.segment).body_rates.sum(axis=0) * 0.01
    assert turned == pytest.approx([-math.tau, 0, 0], abs=0.05) and leg.aerobatic


def test_a_path_is_scaled_shifted_and_slowed(saved, legs_of):
    file = saved("t,x,y,z", TIME, POSITION)
    for keys, offset in (({"shift": [1, 0, 1]}, (1, 0, 1)), ({"relative": True}, (0, 0, 0.75))):
        motion = whole(legs_of(follow(file, scale=0.5, slow=2, **keys))[0].segment)
        distances = np.linalg.norm(motion.position - (0.5 * POSITION + offset)[:, None], axis=2)
        assert distances.min(axis=1).max() < 0.005
        assert distances[100].argmin() - distances[50].argmin() == pytest.approx(200, abs=2)


def test_a_racing_planners_file_is_refused_with_keys_that_bring_it_inside(shared_data, legs_of):
    file = str(shared_data / "tracks" / "seven-gates.csv")
    with pytest.raises(RefusedError, match=r"scale = 0.37 and shift = \[-1.4, 0.0, 0.1\]"):
        legs_of(follow(file))
    (leg,) = legs_of(follow(file, scale=0.37, shift=[-1.4, 0.0, 0.1], slow=1.2))
    assert "ignored columns: w_x" in leg.notes[0] and "jump of its heading" in leg.notes[1]


def test_a_file_in_a_repeat_lies_beside_its_mission(saved, tmp_path):
    saved("t,x,y,z", TIME, POSITION)
    inner = '{do = "repeat", times = 2, steps = [{do = "trajectory", file = "path.csv"}]}'
    (tmp_path / "m.toml").write_text(f'step = [{{do = "takeoff", height = 1}}, {inner}]')
    assert [step.name for step in plan(tmp_path / "m.toml").steps[1:3]] == [
        "trajectory#1",
        "trajectory#2",
    ]


@pytest.mark.parametrize(
    ("place", "turn"),
    [
        ("pose.pose.position", "pose.pose.orientation"),
        ("transform.translation", "transform.rotation"),
    ],
)
def test_a_table_from_rostopic_is_read(saved, place, turn):
    names = [f"{place}.{axis}" for axis in "xyz"] + [f"{turn}.{axis}" for axis in "xyzw"]
    names += [f"covariance{index}" for index in range(6)]
    header = ",".join(["%time", *(f"field.{name}" for name in names)])
    table = read_trajectory(saved(header, TIME * 1e9 + 1.7e18, POSITION, XYZW, POSITION, POSITION))
    assert table.time - table.time[0] == pytest.approx(TIME, abs=1e-6)
    assert np.hstack([table.position, table.quaternion]) == pytest.approx(
        np.hstack([POSITION, WXYZ]), abs=1e-6
    )
    assert table.notes[0] == "ignored columns: field.covariance0 to field.covariance5"


def test_the_gap_that_a_refusal_asks_for_bridges_every_hole(saved):
    time = TIME + 1.5 * (TIME > 1.0) + 4.5 * (TIME > 2.0)
    file = saved("t,x,y,z", time, POSITION)
    with pytest.raises(InputError, match=r"line 103.*longest of 2.*gap_max = 5"):
        read_trajectory(file)
    assert "longest of 2" in read_trajectory(file, TrajectoryFormat(gap_max=5.0)).notes[0]


def test_a_long_noisy_path_is_refused_with_the_smoothing_that_fits(saved, legs_of):
    time = np.arange(0.0, 70.0, 0.1)
    path = np.column_stack([np.sin(0.5 * time), 0.0 * time, 1.5 + 0.0 * time])
    file = saved("t,x,y,z", time, path + np.random.default_rng(0).normal(0.0, 0.03, path.shape))
    with pytest.raises(RefusedError, match=r"or with smoothing = 0.15"):
        legs_of(follow(file))
    motion = whole(legs_of(follow(file, smoothing=0.15))[0].segment)
    assert np.abs(motion.position[:, 0]).max() == pytest.approx(1.0, abs=0.07)
    (leg,) = legs_of(follow(saved("t,x,y,z", TIME, POSITION), smoothing=0.8))
    assert "moves it by up to" in leg.notes[0]
