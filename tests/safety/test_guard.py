import math
from dataclasses import replace
from itertools import cycle

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from flightstack import load_rig
from flightstack.safety.guard import Guard, Mode, Situation, Transition

RIG, CEILING = load_rig(), 4.0


def modes(*situations):
    guard, seen = Guard(RIG.guard, CEILING), []
    for tick, keys in enumerate(situations):
        transition = guard.update(Situation(time=0.01 * tick, **keys))
        assert transition is None or transition.reason
        seen.append(guard.mode.value)
    return seen, guard.abort_reason


@pytest.mark.parametrize(
    ("situations", "expected"),
    [
        ([{"plan_age": 0.1}, {}], ["following_plan", "flying"]),
        ([{"mocap_age": 0.32}, {}], ["coasting", "flying"]),
        ([{"final_step": True, "wish_to_land": "battery"}], ["flying"]),
        (
            [{"touched_down": True}, {"touched_down": True, "final_step": True}],
            ["flying", "landed"],
        ),
    ],
)
def test_what_passes_does_not_end_the_mission(situations, expected):
    assert modes(*situations) == (expected, None)


@pytest.mark.parametrize(
    ("situations", "expected"),
    [
        ([{"plan_age": 0.3}, {}, {"settled": True}], ["braking", "braking", "landing"]),
        (
            [{"mocap_age": 0.5, "committed": True}, {"committed": True}, {}, {"settled": True}],
            ["finishing", "finishing", "braking", "descending_blind"],
        ),
        ([{"off_course": "far", "committed": True}], ["braking"]),
        (
            [{"wish_to_land": "battery"}, {"settled": True}, {"mocap_age": 1.0}],
            ["braking", "landing", "descending_blind"],
        ),
        ([{"imu_age": 0.2}, {}], ["handed_over", "handed_over"]),
        ([{"imu_age": 0.2, "committed": True}, {"imu_age": 0.3}], ["finishing", "handed_over"]),
        ([{"imu_age": 0.2, "tumbling": True}, {"imu_age": 0.3}], ["braking", "handed_over"]),
        ([{"imu_age": 2.0, "fast": True}, {"imu_age": 2.0}], ["braking", "handed_over"]),
        ([{"imu_age": 2.0, "mocap_age": 2.0, "fast": True}], ["handed_over"]),
        ([{"imu_age": math.nan, "committed": True}], ["handed_over"]),
        ([{"taken_over": "pilot", "committed": True}, {}], ["handed_over", "handed_over"]),
        ([{"killed": "key", "taken_over": "pilot"}, {}], ["motors_cut", "motors_cut"]),
        ([{"crash": "impact", "taken_over": "pilot"}], ["handed_over"]),
        ([{"crash": "impact"}], ["motors_cut"]),
        ([{"overdue": 4.0, "final_step": True}], ["braking"]),
        ([{"unfit": "oscillation", "final_step": True}], ["braking"]),
        ([{"mocap_wrong": "heading"}, {"settled": True}], ["braking", "descending_blind"]),
        ([{"wish_to_land": "asked"}, {"touched_down": True}], ["braking", "landed"]),
        ([{"imu_age": 4.0, "fast": True}], ["handed_over"]),
        ([{"off_course": "far"}, {"imu_age": 0.2, "committed": True}], ["braking", "handed_over"]),
        (
            [{"imu_age": 0.2, "mocap_age": 0.2, "fast": True}, {"settled": True}],
            ["braking", "landing"],
        ),
        ([{"imu_age": 0.5, "mocap_age": 0.5, "fast": True}], ["braking"]),
        (
            [{"imu_age": 0.2, "mocap_age": 0.2, "fast": True}, {"mocap_age": 1, "settled": True}],
            ["braking", "handed_over"],
        ),
        (
            [{"imu_age": 0.2, "fast": True}, {"mocap_age": 1.0, "settled": True}],
            ["braking", "descending_blind"],
        ),
    ],
)
def test_what_lasts_ends_it_for_good(situations, expected):
    seen, reason = modes(*situations)
    assert seen == expected
    assert reason


AGES = st.floats() | st.floats(0.0, 0.6) | st.just(0.0)
COMPLAINTS = st.sampled_from([None] * 9 + ["something"])
SITUATIONS = st.builds(
    Situation,
    **dict.fromkeys(("time", "imu_age", "mocap_age", "plan_age", "overdue", "height"), AGES),
    **dict.fromkeys(
        ("committed", "tumbling", "fast", "final_step", "settled", "touched_down"), st.booleans()
    ),
    **dict.fromkeys(("killed", "crash", "taken_over"), st.sampled_from([None] * 39 + ["now"])),
    **dict.fromkeys(("off_course", "wish_to_land", "unfit", "mocap_wrong"), COMPLAINTS),
)


@given(st.lists(SITUATIONS, max_size=20))
def test_a_mission_given_up_is_never_resumed_and_every_transition_has_a_reason(situations):
    guard = Guard(RIG.guard, CEILING)
    for situation in situations:
        before = guard.mode
        transition = guard.update(situation)
        assert (transition is None) == (guard.mode is before)
        assert transition is None or (transition.reason and not before.final)
        assert before.on_mission or not guard.mode.on_mission


@settings(max_examples=60)
@given(st.lists(SITUATIONS, min_size=1, max_size=6), st.booleans())
@example([Situation(0.0, imu_age=0.2, fast=True), Situation(0.0, settled=True)], True)
@example([Situation(0.0, imu_age=0.2, committed=True)], True)
def test_whatever_it_is_fed_it_reaches_a_final_state_in_bounded_time(situations, sane_clock):
    """The mission's end passes, or its clock is as wild as all else."""
    guard = Guard(RIG.guard, CEILING)
    for tick, situation in zip(range(6000), cycle(situations), strict=False):
        if not guard.mode.final:
            time = 0.01 * tick if sane_clock else situation.time
            guard.update(replace(situation, time=time, overdue=0.01 * tick))
    assert guard.mode.final


def time_of(mode, **keys):
    """When a guard that has been asked to land at 10 s, in a lasting situation, gets to `mode`."""
    guard = Guard(RIG.guard, CEILING)
    for tick in range(4000):
        wish = "asked" if tick >= 1000 else None
        guard.update(Situation(0.01 * tick, wish_to_land=wish, **keys))
        if guard.mode is mode:
            return 0.01 * (tick - 1000)
    return math.inf


@pytest.mark.parametrize(
    ("mode", "keys", "seconds"),
    [
        (Mode.BRAKING, {"committed": True}, 4.0),
        (Mode.LANDING, {}, 2.0),
        (Mode.HANDED_OVER, {"settled": True, "height": 1.8}, 11.0),
        (Mode.HANDED_OVER, {"settled": True, "height": -5.0}, 7.0),
        (Mode.HANDED_OVER, {"committed": True, "height": 0.0}, 13.0),
        (Mode.HANDED_OVER, {"settled": True, "height": math.nan}, 21.9),
        (Mode.HANDED_OVER, {"settled": True, "height": 4.5}, 21.9),
    ],
)
def test_each_state_has_its_deadline(mode, keys, seconds):
    assert time_of(mode, **keys) == pytest.approx(seconds, abs=0.05)


def test_the_first_reason_is_kept_and_poses_stay_given_up():
    guard = Guard(RIG.guard, CEILING)
    guard.update(Situation(0.0, mocap_age=0.46, off_course="far"))
    guard.update(Situation(0.01, crash="impact"))
    assert (guard.abort_reason, guard.blind) == (
        "motion capture lost: no usable pose for 0.46 s",
        True,
    )


@pytest.mark.parametrize(
    ("situations", "reason"),
    [
        ([{"off_course": "far", "plan_age": 0.3}], "far"),
        ([{"unfit": "lag", "committed": True}, {"committed": True, "off_course": "far"}], "far"),
        ([{"unfit": "lag"}, {"settled": True}], "stopped"),
    ],
)
def test_a_transition_names_its_cause(situations, reason):
    guard = Guard(RIG.guard, CEILING)
    seen = [guard.update(Situation(0.01 * tick, **keys)) for tick, keys in enumerate(situations)]
    assert seen[-1].reason == reason


def test_a_later_tick_neither_announces_nor_rewrites_anything():
    assert Guard(RIG.guard, CEILING).update(Situation(0.0)) is None
    assert modes({"off_course": "far"}, {}, {"settled": True})[1] == "far"


def test_wrong_frames_are_named_even_if_their_effect_came_first():
    _, reason = modes({"off_course": "far"}, {"mocap_wrong": "up axis"}, {"mocap_wrong": "up axis"})
    assert reason == "up axis (first: far)"
    assert modes({"off_course": "far"}, {"mocap_wrong": "up axis"})[1] == reason
    assert modes({"mocap_wrong": "up axis"}, {"mocap_wrong": "up axis"})[1] == "up axis"


@pytest.mark.parametrize("clock", [lambda _: 5.0, lambda tick: -tick, lambda tick: 1.5 * tick])
def test_a_clock_that_stops_or_leaps_counts_half_a_period_a_tick(clock):
    guard = Guard(RIG.guard, CEILING)
    seen = [guard.update(Situation(clock(tick), wish_to_land="asked")) for tick in range(500)]
    landing = seen.index(Transition(Mode.LANDING, "it does not come to rest"))
    assert landing == pytest.approx(400, abs=2)
