"""Steps that flow, headings, repeats, and the ways round solids."""

import math

import cloudpickle
import numpy as np
import pytest

from flightstack import InputError, RefusedError, build_mission, load_mission, load_rig, plan
from flightstack.lie import so3
from flightstack.planning.headings import headings_of
from flightstack.planning.planner import plan_steps, stance_after
from flightstack.reference.samples import Stance, concatenate, whole
from flightstack.reference.solids import clearance

STEP = 0.01
FLOWS = {"stop": False}
FLIP = {"do": "flip", "direction": "back"}
LOOP = {"do": "power_loop", "radius": 0.8}
TAKEOFF = {"do": "takeoff", "height": 1.5}


def goto(*position, **keys):
    return {"do": "goto", "position": list(position), **keys}


def repeat(times, *steps, **keys):
    return {"do": "repeat", "times": times, "steps": list(steps), **keys}


def joined(legs):
    return concatenate([leg.segment.samples(0, leg.segment.length) for leg in legs])


def speeds(motion):
    return np.linalg.norm(motion.velocity, axis=1)


def turned_deg(leg):
    return np.degrees(whole(leg.segment).body_rates.sum(axis=0) * STEP)


def test_a_loop_flows_into_a_barrel_roll_and_a_flip(legs_of):
    _, *legs = legs_of(goto(-3, 0, 1.5), LOOP | FLOWS, {"do": "barrel_roll"} | FLOWS, FLIP)
    motion = joined(legs)
    assert [leg.flowing for leg in legs] == [False, True, True]
    assert speeds(motion)[40 : legs[2].begin - legs[0].begin + 100].min() > 0.3
    assert np.abs(np.diff(motion.motor_forces, axis=0)).max() < 0.1
    turns = [(0, -360, 0), (360, 0, 0), (0, -360, 0)]
    assert np.array([turned_deg(leg) for leg in legs]) == pytest.approx(np.array(turns), abs=25)


def test_freestyle_has_four_manoeuvres_without_a_stop():
    steps = load_mission("freestyle").steps
    assert [step.stop for step in steps[3:8]] == [False] * 4 + [True]


@pytest.mark.parametrize("second", [(2, 2, 1.5), (3.5, 0, 1.5), (0, 0.5, 2.5)])
def test_a_flowing_goto_passes_its_position_and_each_keeps_its_own_speed(legs_of, second):
    slow, fast = legs_of(goto(2, 0, 1.5, speed=1.0) | FLOWS, goto(*second, speed=2.0))
    first, then = whole(slow.segment), whole(fast.segment)
    assert first.position[-1] == pytest.approx([2, 0, 1.5], abs=0.01)
    assert speeds(first)[-1] > 0.3
    assert speeds(first).max() < 1.01 and speeds(then).max() < 2.02
    assert then.position[-1] == pytest.approx(second, abs=1e-3)


def test_flowing_into_a_hover_is_a_stop_with_a_warning(legs_of):
    move, hover = legs_of(goto(1, 0, 1.5) | FLOWS, {"do": "hover", "duration": 1})
    assert not hover.flowing and speeds(whole(move.segment))[-1] < 0.01
    assert "stop = false has no effect" in move.notes[0]


@pytest.mark.parametrize(("direction", "sign"), [("right", 1), ("left", -1)])
def test_a_barrel_roll_turns_once_about_its_line_and_returns_to_it(legs_of, direction, sign):
    (leg,) = legs_of({"do": "barrel_roll", "direction": direction})
    position = whole(leg.segment).position
    assert turned_deg(leg) == pytest.approx((sign * 360, 0, 0), abs=12)
    assert position[-1] == pytest.approx([2, 0, 1.5], abs=0.01)
    assert np.ptp(position[:, 2]) == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize("angle", [270, -720])
def test_a_turn_is_signed_and_of_any_size(legs_of, angle):
    (leg,) = legs_of({"do": "turn", "angle_deg": angle})
    assert turned_deg(leg) == pytest.approx((0, 0, angle), abs=0.1)


def test_a_heading_beyond_half_a_turn_goes_the_short_way_and_says_so(legs_of):
    (leg,) = legs_of({"do": "goto", "yaw_deg": 270})
    assert turned_deg(leg)[2] == pytest.approx(-90, abs=0.1)
    assert 'do = "turn", angle_deg = 270' in leg.notes[0]
    quarters = legs_of(*({"do": "goto", "yaw_deg": yaw} for yaw in (90, 180, 270, 360)))
    assert not any(leg.notes for leg in quarters)


@pytest.mark.parametrize(("direction", "side"), [("left", 1), ("right", -1)])
def test_the_nose_follows_a_circle_or_faces_its_centre(legs_of, direction, side):
    circle = {"do": "circle", "radius": 1.5, "direction": direction}
    for keys in ({"heading": "path"}, {"face": [0, 1.5 * side, 0]}):
        motion = whole(legs_of(circle | keys)[0].segment)
        motion = motion[speeds(motion) > 1.0]
        way = motion.velocity if "heading" in keys else keys["face"] - motion.position
        error = headings_of(motion.rotation) - np.arctan2(way[:, 1], way[:, 0])
        assert np.cos(error).min() > math.cos(math.radians(2))
        assert (side * motion.position[:, 1]).max() == pytest.approx(3.0, abs=0.01)


def test_waypoints_stay_near_their_lines_unless_told_otherwise(legs_of):
    points = [[3, 0, 1.5], [3, 0.3, 1.5], [-3, 0.3, 1.5], [-3, 3, 1.5]]
    widths = []
    for keys in ({}, {"deviation": 0.03}, {"deviation": 5}):
        step = {"do": "waypoints", "points": points, "speed": 3, **keys}
        motion = whole(legs_of(step, overrides={"arena.size": [12, 12, 4]})[0].segment)
        misses = np.linalg.norm(motion.position - np.array(points)[:, None], axis=2).min(axis=1)
        assert misses.max() < 0.02 and speeds(motion).max() < 3.01
        ends = [(0, 0, 1.5), *points]
        lines = np.vstack([np.linspace(a, b, 600) for a, b in zip(ends, points, strict=False)])
        widths.append(np.linalg.norm(motion.position[::3, None] - lines, axis=2).min(axis=1).max())
    assert widths[0] <= 0.15 and widths[1] <= 0.031 and widths[2] > 0.4


def test_a_detour_keeps_the_peak_speed():
    assert max(step.speed_max for step in plan("slalom").steps) <= 2.501


@pytest.mark.parametrize(
    "keys",
    [
        {"obstacle": [{"center": [1.5, -1, 2], "size": [0.2, 6, 4]}]},
        {"obstacle": [{"center": [1.5, 0, 1], "size": [0.2, 8, 2]}]},
        {"gate": [{"center": [1.5, 0.4, 1.5], "size": [1, 1]}]},
    ],
    ids=["round a wall", "over a fence", "past a post"],
)
def test_a_goto_finds_its_way(legs_of, keys):
    motion = whole(legs_of(goto(3, 0, 1.5), **keys)[0].segment)
    solids = build_mission({"step": [TAKEOFF], **keys}).solids
    assert clearance(solids, motion.position).min() > (0.199 if "gate" in keys else 0.299)
    assert motion.position[-1] == pytest.approx([3, 0, 1.5], abs=0.01)
    assert speeds(motion).max() < 1.51


def test_a_circle_bends_round_a_box(legs_of):
    pillar = {"center": [0, 3, 1], "size": [0.4, 0.4, 3]}
    motion = whole(legs_of({"do": "circle", "radius": 1.5}, obstacle=[pillar])[0].segment)
    solids = build_mission({"step": [TAKEOFF], "obstacle": [pillar]}).solids
    assert clearance(solids, motion.position).min() == pytest.approx(0.3, abs=0.01)


def test_each_round_of_a_repeat_has_a_name(legs_of):
    hover = {"do": "hover", "duration": 1}
    legs = legs_of(repeat(2, FLIP, repeat(2, hover | {"label": "rest"}), label="drill"), FLIP)
    rounds = ["drill.flip#1", "drill.rest#1", "drill.rest#2", "drill.flip#2", "drill.rest#3"]
    assert [leg.name for leg in legs] == [*rounds, "drill.rest#4", "flip"]
    assert legs[3].segment is legs[0].segment


def test_the_rounds_of_a_repeat_can_flow(legs_of):
    legs = legs_of(repeat(3, goto(1, 0, 1.5) | FLOWS, goto(0, 1, 1.5)) | FLOWS)
    assert [leg.flowing for leg in legs] == [False] + [True] * 5


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (repeat(10_000, repeat(10_000, FLIP)), "100,000,001 steps, beyond the limit of 10,000"),
        (repeat(1, repeat(1, repeat(1, repeat(1, FLIP)))), "deeper than the limit of 3"),
        (repeat(2, {"do": "land"}), "repeats a takeoff or land"),
        (repeat(2, {"do": "flip", "directon": "back"}), r"step\[2\].steps\[1\].directon: .*mean"),
        (FLIP | {"label": "a#2"}, "label: must be one line without '#'"),
        (goto(0, 0, 1, yaw_deg=5, heading="path"), "only one of"),
        ({"do": "goto"}, "needs a position"),
    ],
)
def test_a_wrong_step_is_named(step, message):
    with pytest.raises(InputError, match=message):
        build_mission({"step": [TAKEOFF, step]})


def test_steps_are_planned_from_a_hover_and_survive_pickling():
    rig, home, start = load_rig(), Stance(np.zeros(3), 0.0), Stance(np.array([1.0, 0, 2]), 1.0)
    steps = [goto(0, 0, 2) | FLOWS, {"do": "turn", "angle_deg": 90}, FLIP]
    legs = plan_steps(steps, rig, start, home=home, begin=500, earlier=["takeoff", "flip"])
    assert [leg.name for leg in legs] == ["goto", "turn", "flip#2"] and legs[0].begin == 500
    copies = cloudpickle.loads(cloudpickle.dumps(legs))
    assert np.array_equal(joined(copies).position, joined(legs).position)
    assert so3.heading(joined(legs).rotation[0]) == pytest.approx(1.0, abs=1e-3)
    assert stance_after(legs, start).yaw == pytest.approx(1.0 + math.pi / 2.0, abs=0.01)
    with pytest.raises(RefusedError, match=r"step 1 \(goto\).*wall"):
        plan_steps([goto(9, 0, 2)], rig, start, home=home)
