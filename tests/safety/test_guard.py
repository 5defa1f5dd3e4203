import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flightstack import load_rig
from flightstack.control.controller import Reference
from flightstack.control.geometric import GeometricController
from flightstack.control.horizon import WINDOW
from flightstack.control.prediction import Prediction
from flightstack.control.recovery import Recovery
from flightstack.control.supervisor import Proposal
from flightstack.flight.pipeline import ControlPipeline
from flightstack.lie import so3
from flightstack.reference.samples import HeldSegment
from flightstack.reference.space import FreeSpace
from flightstack.safety.battery import BatteryWatch
from flightstack.safety.guard import Guard, Mode, Situation
from flightstack.safety.land_detector import Contact
from flightstack.vehicle import BatterySample

RIG = load_rig()


def modes(*situations):
    guard, seen = Guard(RIG.guard), []
    for tick, keys in enumerate(situations):
        guard.update(Situation(time=0.01 * tick, **keys))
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
    **dict.fromkeys(("time", "imu_age", "mocap_age", "plan_age", "overdue"), AGES),
    **dict.fromkeys(
        ("committed", "tumbling", "fast", "final_step", "settled", "touched_down"), st.booleans()
    ),
    **dict.fromkeys(("killed", "crash", "taken_over", "off_course", "wish_to_land"), COMPLAINTS),
)


@given(st.lists(SITUATIONS, max_size=20))
def test_a_mission_given_up_is_never_resumed_and_every_transition_has_a_reason(situations):
    guard = Guard(RIG.guard)
    for situation in situations:
        before = guard.mode
        transition = guard.update(situation)
        assert (transition is None) == (guard.mode is before)
        assert transition is None or (transition.reason and not before.final)
        assert before.on_mission or not guard.mode.on_mission


NUMBERS = st.floats() | st.floats(-30.0, 30.0)
VECTORS = st.tuples(NUMBERS, NUMBERS, NUMBERS).map(np.array)


@settings(max_examples=300)
@given(st.sampled_from(Mode), st.lists(VECTORS, min_size=7, max_size=7), st.booleans())
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_whatever_the_state_the_command_is_finite_and_within_limits(mode, vectors, probing):
    airframe = RIG.airframe
    state = replace(Prediction(0.0, *vectors), rotation=so3.exp(vectors[3]))
    window = HeldSegment(np.ones(3), np.eye(3), airframe, WINDOW).samples(0, WINDOW)
    pipeline = ControlPipeline(RIG, Recovery(airframe, FreeSpace.inside(RIG.arena, [], 0.3), 0.03))
    proposal = Proposal(GeometricController(RIG).command(state, Reference(window)), "geometric")
    command, _ = pipeline.command(mode, state, proposal, Contact(probing=probing))
    assert 0.0 < command.thrust <= airframe.thrust_max
    assert abs(command.body_rates).max() <= airframe.gyro_range


def test_a_dip_in_voltage_passes_but_stops_aerobatics_from_starting():
    watch, low = BatteryWatch(RIG.airframe.battery), BatterySample(0.0, 10.0)
    assert watch.complaint(0.0, low, strict=False) is None
    assert watch.complaint(0.1, low, strict=True) == "battery low: 10.00 V"
    assert watch.complaint(0.5, BatterySample(0.5, 11.0), strict=True) is None
    assert watch.complaint(0.6, low, strict=False) is None
    assert watch.complaint(1.7, low, strict=False) == "battery low: 10.00 V"
