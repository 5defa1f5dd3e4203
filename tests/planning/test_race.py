import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import flightstack
from flightstack.analysis.summary import summarize
from flightstack.config.airframe import GRAVITY, Airframe, load_airframe
from flightstack.config.arena import Arena
from flightstack.lie import so3
from flightstack.planning import limits
from flightstack.planning.race import plan, plan_race
from flightstack.planning.steps import Race
from flightstack.reference.air import Air
from flightstack.reference.obstacles import Obstacle, solids_of
from flightstack.reference.samples import Stance
from flightstack.reference.solids import clearance
from flightstack.reference.space import FreeSpace
from flightstack.solver import Options

FIGURES = runpy.run_path(Path(__file__).resolve().parents[2] / "docs" / "figures" / "races.py")
HOME = (0.0, 0.0, 1.2)
LARGE = Arena(size=(1000, 1000, 20))


def ball(*center, radius=0.3):
    return {"center": center, "radius": radius}


def frame(*center, size=(1.0, 1.0), yaw_deg=0.0):
    return {"center": center, "size": size, "yaw_deg": yaw_deg}


def race(gates, obstacles=(), airframe=None, arena=None, finish=HOME, **keys):
    airframe = airframe or Airframe()
    space = FreeSpace.for_plans(arena or Arena(), obstacles, airframe.radius)
    return Stance(np.array(HOME), 0.5), Race(gates=gates, finish=finish, **keys), airframe, space


def flyable(start, step, airframe, space):
    """The plan, after checking all that a race promises."""
    planned = plan_race(start, step, airframe, space)
    motion, time = planned.samples, np.arange(len(planned.samples)) * 0.01
    assert np.abs(motion.position[[0, -1]] - [start.position, step.finish]).max() < 1e-6
    assert motion.rotation[0] == pytest.approx(so3.from_yaw_pitch_roll(start.yaw))
    assert so3.tilt(motion.rotation[-1]) < 1e-3
    assert np.abs([motion.velocity[[0, -1]], motion.body_rates[[0, -1]]]).max() < 2e-3
    assert motion.motor_forces[[0, -1]] == pytest.approx(airframe.weight / 4.0, rel=1e-3)
    assert limits.overload(motion, airframe) is None or airframe.planner.motor_share_max == 1.0
    assert space.conflict(motion.position) is None
    from_bars = airframe.radius + (0.1 if step.gate_margin is None else step.gate_margin)
    assert clearance(solids_of((), step.gates), motion.position).min() > from_bars - 1e-3

    assert list(planned.gate_times) == sorted(planned.gate_times)
    for gate, passed in zip(step.gates, planned.gate_times, strict=True):
        times = passed + np.array([-0.3, 0.0, 0.3]) * 0.01
        points = np.column_stack([np.interp(times, time, each) for each in motion.position.T])
        before, at, after = (points - gate.center) @ gate.axes
        if gate.radius:
            assert np.linalg.norm(at) < gate.radius
        else:
            assert after[0] > before[0]
            assert (np.abs(at) < (0.125, *(np.array(gate.size) / 2.0 - airframe.radius))).all()
    return planned


def test_split_s_is_within_one_percent_of_the_published_optimum(shared_data):
    track = json.loads((shared_data / "tracks" / "split-s.json").read_text("utf-8"))
    motion = flyable(*FIGURES["ideal_race"](track)).samples
    assert 17.5 < (len(motion) - 1) * 0.01 <= 17.74
    assert motion.motor_forces.max() == pytest.approx(6.879, rel=1e-3)
    assert (np.abs(motion.body_rates).max(axis=0) <= (15.002, 15.002, 3.002)).all()


def test_the_racer_passes_every_gate_of_split_s(shared_data, tmp_path):
    track = json.loads((shared_data / "tracks" / "split-s.json").read_text("utf-8"))
    outcome, lap, step = FIGURES["flown"](track, 0, tmp_path / "race.mcap")
    assert outcome == "completed"
    assert [gate.passed for gate in lap.gates] == [True] * 19
    assert lap.lap_time <= 19.5
    assert step.position_rmse <= 0.1


@pytest.mark.parametrize("airframe", ["default", "crazyflie", "hummingbird"])
def test_the_shipped_race_is_flown_with_room_to_spare(airframe, tmp_path):
    rig = flightstack.load_rig(None, {"airframe": airframe})
    result = flightstack.fly("race", rig, log=tmp_path / "race.mcap")
    assert result.outcome == "completed"
    assert min(gate.margin for gate in summarize(result.log).races[0].gates) > 0.04


def test_the_samples_obey_newton_and_euler_in_the_airframes_own_air():
    airframe = load_airframe("racer")
    gates = [ball(12, 3, 4), frame(0, 8, 2, yaw_deg=180)]
    motion = flyable(*race(gates, airframe=airframe, arena=LARGE)).samples
    air, inertia = Air.of(airframe), np.array(airframe.inertia)
    speed = np.sqrt(motion.motor_forces * 4.0 / airframe.weight).mean(axis=1)
    airspeed = np.einsum("nij,ni->jn", motion.rotation, motion.velocity)
    wrench = motion.motor_forces @ airframe.allocation.T
    drag = np.transpose(air.force(airspeed, speed))
    force = np.einsum("nij,nj->ni", motion.rotation, drag + np.outer(wrench[:, 3], (0, 0, 1)))
    torque = wrench[:, :3] + np.transpose(air.moment(airspeed, motion.body_rates.T, speed))
    torque -= np.cross(motion.body_rates, inertia * motion.body_rates)

    def error(values, derivative):
        return np.abs(np.gradient(values, 0.01, axis=0) - derivative)[1:-1].mean()

    assert np.abs(drag).mean() / airframe.mass > 1.0
    assert error(motion.position, motion.velocity) < 0.005
    assert error(motion.velocity, force / airframe.mass - (0, 0, GRAVITY)) < 0.1
    assert error(motion.body_rates, torque / inertia) < 0.5
    assert motion.motor_forces.max() == pytest.approx(airframe.planned_force_range[1], rel=0.01)


def test_a_climb_takes_the_time_of_full_thrust_and_then_of_falling():
    shares = {"motor_share_max": 1.0, "motor_share_min": 0.0, "body_rate_max": 1.0}
    airframe = Airframe(motor_lag=0.002, drag=(0, 0, 0), planner=shares)
    motion = flyable(*race([ball(0, 0, 2)], airframe=airframe, finish=(0, 0, 3.2))).samples
    up = airframe.thrust_max / airframe.mass - GRAVITY
    assert (len(motion) - 1) * 0.01 == pytest.approx(np.sqrt(4.0 / up + 4.0 / GRAVITY), abs=0.025)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_track_is_planned(seed):
    assert flyable(*FIGURES["random_race"](seed)).gate_times


WINDOW = [
    Obstacle(center=center, size=(0.02, *size))
    for center, size in [
        ((1, -2.2, 2), (4, 4)),
        ((1, 2.9, 2), (4, 4)),
        ((1, 0.35, 1), (1.2, 2)),
        ((1, 0.35, 3.5), (1.2, 1)),
    ]
]


@pytest.mark.parametrize(
    "keys",
    [
        {"gates": [ball(*HOME)]},
        {"gates": [ball(2, 0, 1.2)] * 3, "finish": (2, 0, 1.2)},
        {"gates": [ball(20, 1, 2, radius=18.0)]},  # its centre lies outside the arena
        {"gates": [frame(2, 1, 2, size=(0.415, 0.415), yaw_deg=70)]},
        {"gates": [frame(2, 1, 2, size=(0.3, 0.3))], "gate_margin": 0.02},
        {"gates": [frame(*HOME)]},
        {"gates": [frame(2, 0, 1.2), frame(2, 0, 1.2, yaw_deg=180)]},
        {"gates": [ball(3, -2, 1)], "obstacles": WINDOW},
        {"gates": [ball(2, 0, 2)], "airframe": Airframe(motor_force_max=0.67, motor_lag=0.2)},
    ],
)
def test_an_awkward_track_is_planned(keys):
    assert flyable(*race(**keys)).notes == ()


def test_a_frame_that_faces_away_is_gone_round_and_passed_once():
    position = flyable(*race([frame(2, 0, 1.2, yaw_deg=180)])).samples.position
    crossings = np.flatnonzero(np.diff(position[:, 0] > 2.0))
    inside = np.abs(position[crossings, 1:] - (0.0, 1.2)).max(axis=1) < 0.5
    assert inside.tolist() == [False, True]


def test_the_margin_inside_a_ball_is_kept_and_can_be_set():
    for margin, expected in ((None, 0.15), (0.05, 0.05)):
        planned = flyable(*race([ball(3, 0, 1.2, radius=0.5)], gate_margin=margin))
        nearest = np.linalg.norm(planned.samples.position - (3, 0, 1.2), axis=1).min()
        assert 0.5 - nearest == pytest.approx(expected, abs=3e-3)


def test_unstated_air_holds_the_speed_and_says_so():
    planned = flyable(*race([ball(30, 0, 2)], arena=LARGE))
    assert np.linalg.norm(planned.samples.velocity, axis=1).max() == pytest.approx(18.5, abs=0.1)
    assert "aerodynamics.frame_drag" in planned.notes[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"gates": [ball(1, 0, 1), frame(2, 0, 2, size=(1, 0.3))]}, "gate 2.*0.30 m high.*0.41 m"),
        ({"gates": [ball(1, 0, 1)], "gate_margin": 0.3}, "gate 1.*gate_margin"),
        ({"gates": [ball(1, 0, 1), ball(0, 0, 5)]}, "gate 2.*ceiling"),
        ({"gates": [frame(3.65, 0, 1)]}, "gate 1.*wall.*0.08 m more"),
        ({"gates": [ball(1, 0, 1)], "finish": (0, 0, 0.1)}, "finish.*floor"),
        ({"gates": [ball(1, -2, 1)], "obstacles": WINDOW}, "gate 1.*obstacle 1"),
        (
            {"gates": [ball(3, 0, 1)], "obstacles": [Obstacle(center=(1, 0, 2), size=(0.1, 9, 5))]},
            "gate 1: obstacle 1 bars the way from the start",
        ),
        ({"gates": [ball(450, 0, 5), ball(-450, 0, 5)] * 50, "arena": LARGE}, r"gate \d.*180 s"),
    ],
)
def test_a_refusal_names_the_gate_and_the_limit(keys, words):
    with pytest.raises(flightstack.RefusedError, match=words):
        plan_race(*race(**keys))


def test_a_solve_that_does_not_finish_is_refused_and_never_returned(monkeypatch):
    monkeypatch.setattr(plan, "_FINE", Options(max_iterations=1))
    with pytest.raises(flightstack.RefusedError, match=r"(gate 1|finish): the solver finds no way"):
        plan_race(*race([ball(2, 0, 1)]))
