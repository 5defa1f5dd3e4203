"""The watches on the course, the battery and the setpoints, and the limits on a command."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flightstack import load_rig
from flightstack.lie import so3
from flightstack.reference.samples import HeldSegment
from flightstack.safety.battery import BatteryWatch
from flightstack.safety.course import CourseWatch, is_committed
from flightstack.safety.limits import idle, within_limits
from flightstack.safety.setpoints import SetpointWatch
from flightstack.vehicle import BatterySample, Command

RIG = load_rig()
AIRFRAME, WEIGHT = RIG.airframe, RIG.airframe.weight


def leg(*, unplanned=False, touches_ground=False, begin=0):
    return SimpleNamespace(
        unplanned=unplanned, touches_ground=touches_ground, begin=begin, name="it"
    )


def window(position=(0, 0, 2), velocity=(0, 0, 0), turn=(0, 0, 0)):
    held = HeldSegment(np.array(position, float), so3.exp(turn), AIRFRAME, 30).samples(0, 30)
    return replace(held, velocity=held.velocity + velocity)


def complaint(position, velocity, reference, rig=RIG, **keys):
    return CourseWatch(rig).complaint(
        0.0, *np.array([position, velocity], float), reference, leg(**keys)
    )


@pytest.mark.parametrize(
    ("position", "towards", "surface"),
    [
        ((3.2, 0, 2), (1, 0, 0), "wall: 3.0 m/s at x = 3.20 m"),
        ((-3.2, 0, 2), (-1, 0, 0), "wall: 3.0 m/s at x = -3.20 m"),
        ((0, 3.2, 2), (0, 1, 0), "wall: 3.0 m/s at y = 3.20 m"),
        ((0, -3.2, 2), (0, -1, 0), "wall: 3.0 m/s at y = -3.20 m"),
        ((0, 0, 3.0), (0, 0, 1), "ceiling: 3.0 m/s at z = 3.00 m"),
        ((0, 0, 0.6), (0, 0, -1), "floor: 3.0 m/s at z = 0.60 m"),
    ],
)
def test_each_surface_is_fenced_by_the_distance_to_stop(position, towards, surface):
    hover, towards = window(position), np.array(towards)
    assert complaint(position, 3.0 * towards, hover) == f"about to hit the {surface}"
    assert complaint(position, 2.0 * towards, hover) is None
    assert complaint(position, -3.0 * towards, hover) is None


@pytest.mark.parametrize(
    ("position", "velocity", "stops"),
    [
        ((0.6, 0, 2), (6, 0, 0), True),
        ((1.0, 0, 2), (6, 0, 0), False),
        ((0, 0, 3.6), (0, 0, -3), True),
        ((0, 0, 3.0), (0, 0, -3), False),
        ((0, 0, 2.3), (0, 0, 3), True),
        ((0, 0, 2.6), (0, 0, 3), False),
    ],
)
def test_a_weak_airframe_needs_more_room_to_stop(position, velocity, stops):
    weak = load_rig(None, {"airframe": "x500"})
    assert (complaint(position, velocity, window(position), weak) is None) is stops


def test_a_plan_that_needs_more_room_than_there_is_may_be_exceeded_by_a_little():
    rush = window((2.0, 0, 2), (6, 0, 0))
    assert complaint((2.22, 0, 2), (6, 0, 0), rush) is None
    assert complaint((2.3, 0, 2), (6, 0, 0), rush)


def test_after_a_setpoint_only_the_position_is_fenced():
    assert complaint((3.7, 0, 2), (3, 0, 0), window((3.7, 0, 2)), unplanned=True) is None
    assert "wall" in complaint((3.91, 0, 2), (-3, 0, 0), window((3.6, 0, 2)), unplanned=True)


def test_a_landing_may_near_the_floor_but_not_a_wall():
    assert complaint((0, 0, 0.6), (0, 0, -3), window((0, 0, 0.6)), touches_ground=True) is None
    assert complaint((3.2, 0, 1), (3, 0, 0), window((3.2, 0, 1)), touches_ground=True)


def test_a_plan_that_is_well_tracked_is_flown_however_late_it_brakes():
    weak, dive = load_rig(None, {"airframe": "crazyflie"}), window((0, 0, 1.5), (0, 0, -5))
    assert complaint((0, 0, 1.44), (0, 0, -5.3), dive, weak) is None
    assert "floor" in complaint((0, 0, 1.2), (0, 0, -5.3), dive, weak)


def test_the_reference_may_be_left_only_so_far_and_for_a_setpoint_only_so_long():
    assert complaint((0.79, 0, 2), (0, 0, 0), window()) is None
    assert complaint((0.81, 0, 2), (0, 0, 0), window()) == "0.81 m from the reference"
    assert complaint((math.nan, 0, 2), (0, 0, 0), window())
    watch, jump, far = CourseWatch(RIG), leg(unplanned=True), np.array([2.0, 0.0, 2.0])
    said = [watch.complaint(time, far, np.zeros(3), window(), jump) for time in (0.0, 3.6, 3.7)]
    assert said == [None, None, "2.00 m from the reference"]


@pytest.mark.parametrize("after_a_setpoint", [True, False])
def test_only_the_leg_after_a_setpoint_may_begin_far_away(after_a_setpoint):
    watch, still = CourseWatch(RIG), np.zeros(3)
    watch.complaint(0.0, np.array([0, 0, 2.0]), still, window(), leg(unplanned=after_a_setpoint))
    said = watch.complaint(9.0, np.array([2.0, 0, 2.0]), still, window(), leg())
    assert (said is None) is after_a_setpoint


def test_an_airframe_with_little_thrust_to_spare_brakes_weakly_sideways():
    feeble = RIG.model_copy(update={"airframe": AIRFRAME.model_copy(update={"mass": 0.9})})
    rush = (1.5, 0, 2), (4, 0, 0), window((1.5, 0, 2))
    assert complaint(*rush) is None
    assert "wall" in complaint(*rush, feeble)


def test_a_steep_or_quick_reference_is_a_rotation_under_way():
    quick = replace(window(), body_rates=np.outer(np.arange(30) == 14, [0.0, 6.0, 0.0]))
    spinning = replace(window(), body_rates=np.tile([0.0, 0.0, 9.0], (30, 1)))
    references = [window(turn=(1.2, 0, 0)), quick, window(turn=(1.1, 0, 0)), spinning]
    assert list(map(is_committed, references)) == [True, True, False, False]


def battery_says(readings, *, strict=False):
    """For (time, volts, thrust in weights) of a pack whose limit is 10.2 V."""
    watch = BatteryWatch(AIRFRAME)
    return [
        watch.complaint(time, BatterySample(time, volts), load * WEIGHT, strict=strict)
        for time, volts, load in readings
    ][-1]


def test_a_dip_in_voltage_passes_but_stops_aerobatics_from_starting():
    assert battery_says([(0.0, 10.1, 1), (0.9, 10.1, 1)]) is None
    assert battery_says([(0.0, 10.1, 1), (0.5, 10.3, 1), (1.1, 10.1, 1)]) is None
    assert battery_says([(0.0, 10.1, 1), (1.1, 10.1, 1)]) == "battery low: 10.10 V"
    assert battery_says([(0.0, 10.1, 1)], strict=True) == "battery low: 10.10 V"


def test_an_old_reading_is_judged_by_the_load_under_which_it_was_taken():
    watch, sagging = BatteryWatch(AIRFRAME), BatterySample(0.0, 9.0)
    assert watch.complaint(0.0, sagging, 2.0 * WEIGHT, strict=True) is None
    assert watch.complaint(1.9, sagging, WEIGHT, strict=True) is None


def test_sag_under_load_is_no_flat_battery_but_a_collapse_is():
    assert battery_says([(0.0, 9.0, 2), (5.0, 9.0, 2)]) is None
    assert battery_says([(0.0, 9.0, 2), (0.1, 9.4, 1)], strict=True) is None
    assert battery_says([(0.0, 9.0, 2), (2.0, 9.4, 1)], strict=True)
    assert battery_says([(0.0, 9.0, 2), (0.5, 9.5, 1)], strict=True)
    assert battery_says([(0.0, 8.7, 2), (1.1, 8.7, 2)])
    assert battery_says([(0.0, 8.0, 5), (1.1, 8.0, 5)])


def test_a_vehicle_that_reports_no_battery_may_fly():
    assert BatteryWatch(AIRFRAME).complaint(0.0, None, WEIGHT, strict=True) is None


@pytest.mark.parametrize(("left", "said"), [(0.14, "battery low: 14% left"), (0.16, None)])
def test_the_last_of_the_charge_is_for_landing_whatever_the_voltage(left, said):
    sample = BatterySample(0.0, 12.0, remaining=left)
    assert BatteryWatch(AIRFRAME).complaint(0.0, sample, WEIGHT, strict=False) == said


@pytest.mark.parametrize(
    ("wanted", "reached", "missed"),
    [
        ((0, 3.1, 0), (0, 2.8, 0), None),
        ((0, 3.1, 0), (0, 2.5, 0), 34),
        ((0, 0, 3.0), (0, 0, 2.2), None),
        ((0, 0, 3.0), (0, 0, 1.0), 115),
    ],
)
def test_a_setpoint_s_attitude_must_be_reached_within_a_second_of_its_run(wanted, reached, missed):
    watch, level = SetpointWatch(), np.eye(3)
    assert watch.complaint(0.0, level, leg(unplanned=True), window(turn=wanted)) is None
    assert watch.complaint(2.0, level, leg(unplanned=True, begin=20), window()) is None
    assert watch.complaint(2.9, so3.exp(reached), leg(begin=220), window()) is None
    said = watch.complaint(3.1, level, leg(begin=220), window())
    assert said == (missed and f"the attitude of it was not reached: it was missed by {missed}°")


@pytest.mark.parametrize(("miss", "reached"), [((0, 0, 0.8), True), ((0, 0.8, 0), False)])
def test_a_miss_about_the_thrust_s_own_axis_is_the_one_that_is_forgiven(miss, reached):
    watch, wanted = SetpointWatch(), window(turn=(1.5, 0, 0))
    watch.complaint(0.0, wanted.rotation[0] @ so3.exp(miss), leg(unplanned=True), wanted)
    assert (watch.complaint(2.0, np.eye(3), leg(begin=30), window()) is None) is reached


def test_a_setpoint_that_is_reached_once_stays_reached():
    watch, wanted = SetpointWatch(), window(turn=(1.5, 0, 0))
    for time, turn in ((0.0, 0.0), (0.1, 1.5), (0.2, 3.0)):
        watch.complaint(time, so3.exp([turn, 0, 0]), leg(unplanned=True, begin=1), wanted)
    assert watch.complaint(2.0, np.eye(3), leg(begin=30), window()) is None


@pytest.mark.parametrize("mass", [0.05, 0.21, 0.9])
def test_idle_turns_the_rotors_but_is_far_from_lifting_any_airframe(mass):
    airframe = AIRFRAME.model_copy(update={"mass": mass})
    thrust, full = idle(airframe).thrust, airframe.thrust_max
    assert 0.003 * full < thrust < min(0.11 * airframe.weight, 0.02 * full)


def test_a_command_within_the_limits_is_left_alone():
    command = within_limits(Command(2.0, np.array([3.0, -1.0, 0.5])), AIRFRAME)
    assert (command.thrust, *command.body_rates) == (2.0, 3.0, -1.0, 0.5)


NUMBERS = st.floats() | st.floats(-50.0, 50.0)


@given(NUMBERS, st.tuples(NUMBERS, NUMBERS, NUMBERS))
def test_whatever_goes_into_the_limits_can_be_flown(thrust, rates):
    command = within_limits(Command(thrust, np.array(rates)), AIRFRAME)
    assert 0.0 < command.thrust <= AIRFRAME.thrust_max
    assert abs(command.body_rates).max() < AIRFRAME.gyro_range


def test_the_limits_keep_the_axis_and_let_a_lost_command_sink():
    command = within_limits(Command(1.0, np.array([80.0, -40.0, 0.0])), AIRFRAME)
    assert (command.thrust, *command.body_rates) == pytest.approx((1.0, 33.2, -16.6, 0.0), abs=0.1)
    lost = within_limits(Command(math.nan, np.ones(3)), AIRFRAME)
    assert (lost.thrust, *lost.body_rates) == (0.9 * WEIGHT, 0.0, 0.0, 0.0)
