import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flightstack.analysis import signals
from flightstack.analysis.findings import find
from flightstack.analysis.flight import Flight
from flightstack.analysis.summary import summarize
from flightstack.log import LogWriter, read_log

BALL = {"center": [0.0, 2.0, 1.0], "radius": 0.3}
FRAME = {"center": [-2.0, 0.0, 1.0], "size": [1.0, 0.8], "yaw_deg": -90.0}
RACE = {"do": "race", "gates": [BALL, FRAME, BALL]}


def race_log(path, lift, *, ending="end", seconds=2.8, live=False):
    """Laps of 2 s on a circle of 2 m from (2, 0, 1), flown `lift(time)` too high."""
    steps = [{"do": "repeat", "times": 2, "steps": [{"do": "hover"}]}, RACE]
    mission, rig = None if live else {"step": steps}, {"airframe": {"radius": 0.1}}
    with LogWriter(path, mission=mission, rig=rig, seed=0) as log:
        which = {"definition": RACE} if live else {"index": 2}
        log.record("/event", 0.0, kind="step", name="lap", do="race", **which)
        for time in np.arange(0.003, seconds, 0.01):
            wanted = np.array([2 * math.cos(math.pi * time), 2 * math.sin(math.pi * time), 1.0])
            log.record("/reference", time, position=wanted)
            log.record("/truth", time, position=np.add(wanted, (0.0, 0.0, lift(time))))
        log.record("/event", seconds, kind="mission", name=ending)
    return path


@pytest.mark.parametrize("live", [False, True])
def test_lap_time_and_each_gates_margin(tmp_path, live):
    summary = summarize(race_log(tmp_path / "a.mcap", lambda time: 0.1 * time, live=live))
    (race,) = summary.races
    assert race.lap_time == 2.8
    assert [gate.time for gate in race.gates] == pytest.approx([0.5, 1.0, 2.5], abs=2e-3)
    assert [gate.margin for gate in race.gates] == pytest.approx([0.25, 0.2, 0.05], abs=1e-3)
    assert "lap 2.80 s, 3 of 3 gates passed; margins 25.0 20.0 5.0 cm" in summary.text()
    assert summary.clearance_min == pytest.approx(0.2, abs=0.005)


def test_a_missed_gate_is_not_mended_by_the_next_lap(tmp_path):
    path = race_log(tmp_path / "a.mcap", lambda time: 0.35 * (time < 0.8))
    assert [gate.passed for gate in summarize(path).races[0].gates] == [False, True, True]
    assert "Gate 1 of lap was missed by 5.0 cm." in [f.text for f in find(Flight(read_log(path)))]


def test_an_abandoned_race_has_no_lap_time(tmp_path):
    path = race_log(tmp_path / "a.mcap", lambda time: 0.0, ending="abandoned", seconds=0.8)
    (race,) = summarize(path).as_json()["races"]
    assert race["lap_time"] is None
    assert [gate["margin"] is None for gate in race["gates"]] == [False, True, True]


def test_a_moving_obstacle_counts_in_the_clearance_and_a_wand_does_not(tmp_path):
    with LogWriter(
        tmp_path / "a.mcap", mission=None, rig={"airframe": {"radius": 0.1}}, seed=0
    ) as log:
        log.record("/event", 0.0, kind="step", name="track")
        for time in np.arange(200) / 100:
            log.record("/estimate", time, position=[0.0, 0.0, 1.0])
            log.record("/reference", time, position=[0.0, max(0.3 - abs(time - 1.0), 0.0), 1.0])
            log.record("/body", time, name="ball", position=[time - 1.0, 0.5, 1.0], radius=0.15)
            log.record("/body", time, name="wand", position=[0.0, 0.0, 1.2])
    summary = summarize(log.path)
    assert (summary.clearance_min, summary.clearance_time) == pytest.approx((0.25, 1.0))
    (dodge,) = find(Flight(read_log(log.path)))
    assert (dodge.kind, dodge.severity) == ("tracking error", "note")


def about(axis, angles):
    return Rotation.from_rotvec(np.outer(angles, axis))


ANGLE = np.linspace(0.0, 2.0 * math.tau, 400)
X, Y, Z = np.eye(3)
BANKED = about(Z, ANGLE) * Rotation.from_rotvec(1.2 * X)


@pytest.mark.parametrize(
    ("attitude", "turned"),
    [
        (BANKED * about(Z, -ANGLE), (0, 0, 0)),  # a circle at a fixed heading
        (BANKED, (0, 0, 720)),  # and with the nose along it
        (Rotation.from_rotvec(Z) * about(X, ANGLE), (720, 0, 0)),
        (about((0.6, -0.8, 0.0), ANGLE / 2), (216, -288, 0)),
        (about(Y, 3.0 * np.sin(ANGLE)), (0, 0, 0)),  # nearly over, and back
    ],
)
def test_turned_counts_headings_and_rolls_but_no_coning(attitude, turned):
    total = np.degrees(signals.net_turns(attitude.as_matrix()).sum(axis=0))
    assert total == pytest.approx(turned, abs=0.01)
