"""Every figure of a real flight's summary, worked out again without any of the project's code."""

import json
from collections import defaultdict

import numpy as np
import pytest
from mcap.reader import make_reader
from scipy.spatial.transform import Rotation

import flightstack
from flightstack.analysis.findings import find
from flightstack.analysis.flight import Flight
from flightstack.analysis.summary import summarize

BALL, BALL_RADIUS = [-1.0, -0.5, 1.5], 0.2
STEPS = [
    {"do": "takeoff", "height": 1.5},
    {"do": "circle", "radius": 1.0, "speed": 3.0},
    {"do": "flip", "direction": "back"},
    {"do": "turn", "angle_deg": -400.0},
]
TURNED = {"flip": (0, -360, 0), "turn": (0, 0, -400)}  # and no other step turns


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    mission = flightstack.build_mission(
        {"step": STEPS, "obstacle": [{"center": BALL, "radius": BALL_RADIUS}]}
    )
    result = flightstack.fly(mission, log=tmp_path_factory.mktemp("flight") / "a.mcap")
    assert result.outcome == "completed"
    return result.log


@pytest.fixture(scope="module")
def raw(log):
    """raw(topic, field): what the MCAP library reads."""
    topics = defaultdict(list)
    with log.open("rb") as file:
        for _, channel, message in make_reader(file).iter_messages():
            topics[channel.topic].append(json.loads(message.data) | {"t": message.log_time / 1e9})
    return lambda topic, field: np.array([each.get(field) for each in topics[topic]])


def test_each_step(log, raw):
    time, kind = raw("/truth", "t"), raw("/event", "kind")
    marks = raw("/event", "t")[(kind == "step") | (kind == "mission")]
    touchdown = raw("/event", "t")[kind == "touchdown"]
    aloft = ~raw("/truth", "on_ground") & (time < touchdown[touchdown > marks[-2]][0])
    planned = raw("/reference", "t")
    wanted = [
        np.interp(time, planned, axis, np.nan, np.nan) for axis in raw("/reference", "position").T
    ]
    error = np.linalg.norm(raw("/truth", "position") - np.transpose(wanted), axis=1)
    attitude = Rotation.from_quat(raw("/truth", "quaternion_wxyz")[:, [1, 2, 3, 0]])
    tilt = np.degrees(np.arccos(attitude.apply([0, 0, 1])[:, 2].clip(-1, 1)))
    speed, rate = (
        np.linalg.norm(raw("/truth", name), axis=1) for name in ("velocity", "body_rates")
    )
    steps = summarize(log).steps
    assert [step.name for step in steps] == ["takeoff", "circle", "flip", "turn", "land"]
    for step, start, end in zip(steps, marks[:-1], marks[1:], strict=True):
        rows = (start <= time) & (time < end)
        assert (step.start, step.end) == (start, end)
        assert step.position_rmse == pytest.approx(np.sqrt(np.nanmean(error[rows] ** 2)), rel=1e-3)
        assert step.position_error_max == pytest.approx(np.nanmax(error[rows]))
        assert step.tilt_max_deg == pytest.approx(tilt[rows].max())
        assert step.speed_max == pytest.approx(speed[rows].max())
        assert step.rate_max == pytest.approx(rate[rows & aloft].max())
        turned = TURNED.get(step.name, (0, 0, 0))
        assert step.body_rotation_deg == pytest.approx(turned, abs=10.0)
        assert step.rotation_deg == pytest.approx(np.linalg.norm(turned), abs=10.0)


def test_the_whole_flight(log, raw):
    summary, position, time = summarize(log), raw("/truth", "position"), raw("/truth", "t")
    assert summary.duration == pytest.approx(time[-1] - time[0], abs=0.02)
    assert summary.space_lower == pytest.approx(position.min(axis=0))
    assert summary.space_upper == pytest.approx(position.max(axis=0))
    apart = np.linalg.norm(position - BALL, axis=1) - BALL_RADIUS
    assert apart.min() - 0.1 <= summary.clearance_min < apart.min()  # the airframe's radius
    assert apart[time == summary.clearance_time] == pytest.approx(apart.min(), abs=0.1)
    contact = np.flatnonzero(raw("/truth", "on_ground") & (time > summary.steps[-1].start))[0]
    before = np.linalg.norm(raw("/truth", "velocity")[contact - 1])
    assert summary.touchdown_speed == pytest.approx(before, abs=0.05)


def test_solver_and_ticks(log, raw):
    summary = summarize(log)
    solver, ticks = summary.solver, summary.ticks
    for values, figures in (
        (
            raw("/solver", "seconds"),
            (solver.seconds_median, solver.seconds_p99, solver.seconds_max),
        ),
        (raw("/tick", "period"), (ticks.period_median, ticks.period_p99, ticks.period_max)),
        (raw("/tick", "seconds"), (ticks.seconds_median, ticks.seconds_p99)),
    ):
        expected = np.percentile(values, (50, 99, 100)[: len(figures)], method="inverted_cdf")
        assert figures == pytest.approx(expected, rel=2e-3)
    assert (solver.solves, ticks.ticks) == (len(raw("/solver", "t")), len(raw("/tick", "t")))
    assert solver.converged_share == np.mean(raw("/solver", "status") == "converged")
    assert solver.iterations_mean == pytest.approx(raw("/solver", "iterations").mean())
    assert ticks.clock == "simulated"
    assert "period" not in summary.facts()["ticks"]


def test_without_truth_the_floor_is_still_no_part_of_a_landing(log):
    real = flightstack.read_log(log)
    truth = real.topics.pop("/truth")
    knocked = truth["body_rates"] + 20.0 * truth["on_ground"][:, None]
    real.topics["/estimate"] = type(truth)(
        truth.time, {"position": truth["position"], "body_rates": knocked}
    )
    assert summarize(real).step("land").rate_max < 5.0
    assert summarize(real).clearance_min == pytest.approx(summarize(log).clearance_min, abs=0.08)


def test_a_sound_flight_with_real_vibration_has_no_findings(log):
    assert find(Flight(flightstack.read_log(log))) == []
