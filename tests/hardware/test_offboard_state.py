"""Arming, and never taking control back."""

import numpy as np
import pytest

from flightstack.vehicle import Command

from .bench import HOLD, LAND, OFFBOARD, POSITION

IDLE = Command(0.3, np.zeros(3))
SET_MODE, ARM = 176, 400


def said(readings):
    return " ".join(line for each in readings for line in each.messages)


def status(readings):
    return [each.status for each in readings if each.status][-1]


@pytest.fixture
def flying(bench):
    bench.open().arm()
    latest = status(bench.run(0.5, IDLE))
    assert (latest.armed, latest.offboard, latest.mode) == (True, True, "offboard")
    assert bench.autopilot.commands(SET_MODE) == [(1, 6, 0)]
    assert bench.autopilot.commands(ARM) == [(1, 0, 0)]
    bench.autopilot.heard.clear()
    return bench


def assert_leaves_it_alone(bench):
    bench.autopilot.heard.clear()
    bench.vehicle.arm()
    bench.vehicle.hand_over()
    bench.run(1.0, IDLE)
    assert not bench.autopilot.heard["SET_ATTITUDE_TARGET"]
    assert not bench.autopilot.commands(SET_MODE) + bench.autopilot.commands(ARM)
    assert len(bench.autopilot.heard["ODOMETRY"]) == pytest.approx(50, abs=1)


def test_an_acknowledgement_confirms_nothing(bench):
    autopilot = bench.autopilot
    autopilot.obeys = lambda command: command != SET_MODE
    bench.open().arm()
    readings = bench.run(1.0, IDLE)
    assert len(autopilot.commands(SET_MODE)) >= 3
    assert not autopilot.commands(ARM)
    assert said(readings) == "Request to change mode: temporarily rejected"
    autopilot.obeys = lambda command: command != ARM
    assert not status(bench.run(1.0, IDLE)).armed
    assert len(autopilot.commands(ARM)) >= 3
    autopilot.obeys = lambda command: True
    assert status(bench.run(0.5, IDLE)).armed


def test_no_arming_without_commands_nor_long_after_the_request(bench):
    bench.open().arm()
    assert "gave up arming" in said(bench.run(8.5))
    bench.run(1.0, IDLE)
    assert not bench.autopilot.commands(SET_MODE)
    assert (1, 0, 0) not in bench.autopilot.commands(ARM)


def test_a_vehicle_that_is_armed_already_gets_no_setpoints(bench):
    # They would end the failsafe landing that follows the death of an earlier process.
    bench.autopilot.armed, bench.autopilot.mode = True, LAND
    bench.open()
    bench.run(0.2, IDLE)
    assert not bench.autopilot.heard["SET_ATTITUDE_TARGET"]
    assert_leaves_it_alone(bench)


def test_a_mode_switch_during_arming_ends_it(bench):
    bench.autopilot.obeys = lambda command: command != ARM
    bench.open().arm()
    bench.run(0.5, IDLE)
    bench.autopilot.mode = POSITION
    assert "changed to position" in said(bench.run(0.2, IDLE))
    assert_leaves_it_alone(bench)


@pytest.mark.parametrize(("mode", "name"), [(POSITION, "position"), (LAND, "land"), (HOLD, "hold")])
def test_a_takeover_is_seen_at_once_and_is_final(flying, mode, name):
    flying.autopilot.mode = mode
    latest = status(flying.run(0.12, IDLE))
    assert (latest.offboard, latest.mode) == (False, name)
    flying.autopilot.mode = OFFBOARD
    assert_leaves_it_alone(flying)


def test_an_overtaken_heartbeat_is_no_takeover(flying):
    autopilot = flying.autopilot
    autopilot.heartbeat()
    autopilot.mav.seq = (autopilot.mav.seq - 5) % 256
    autopilot.mav.heartbeat_send(2, 12, 1, HOLD, 3)
    assert flying.vehicle.read().status.armed


def test_the_kill_switch_ends_our_control(flying):
    flying.autopilot.mav.heartbeat_send(2, 12, 129, OFFBOARD, 8)
    assert flying.vehicle.read().status.mode == "termination"
    assert_leaves_it_alone(flying)


def test_a_short_outage_is_flown_through(flying):
    flying.autopilot.silent = True
    flying.run(0.07, IDLE)
    flying.autopilot.silent = False
    assert status(flying.run(0.5, IDLE)).offboard
    assert len(flying.autopilot.heard["SET_ATTITUDE_TARGET"]) == 50


def test_a_pilot_who_took_over_during_an_outage_is_not_told_to_land(flying):
    flying.autopilot.silent = True
    assert "the link was silent" in said(flying.run(0.4, IDLE))
    flying.autopilot.silent, flying.autopilot.mode = False, POSITION
    assert_leaves_it_alone(flying)


def test_commands_do_not_resume_after_a_stall(flying):
    assert "this computer was silent" in said(flying.run(0.25))
    assert not status(flying.run(0.3, IDLE)).offboard
    assert not flying.autopilot.heard["SET_ATTITUDE_TARGET"]
    assert_leaves_it_alone(flying)


def test_the_loop_learns_of_a_lost_uplink_without_a_heartbeat(flying):
    flying.autopilot.answer = lambda tick: None
    latest = status(flying.run(0.22, IDLE))
    assert (latest.armed, latest.offboard, latest.mode) == (True, False, "unknown")


@pytest.mark.parametrize("hand_over_first", [False, True])
def test_a_heartbeat_from_before_a_stall_does_not_overrule_the_pilot(flying, hand_over_first):
    with flying.vehicle._lock:  # the stall stops the keeper too
        flying.autopilot.heartbeat()
        flying.autopilot.mode = POSITION
        flying.microseconds += 2_500_000
        if hand_over_first:
            flying.vehicle.hand_over()
        flying.vehicle.read()
    flying.vehicle.hand_over()
    flying.run(0.3, IDLE)
    assert flying.autopilot.mode == POSITION
    assert not flying.autopilot.heard["SET_ATTITUDE_TARGET"]


def test_hand_over_asks_for_a_landing_until_confirmed(flying):
    flying.autopilot.obeys = lambda command: command != SET_MODE
    flying.vehicle.hand_over()
    flying.run(0.08, IDLE)
    assert flying.autopilot.commands(SET_MODE) == [(1, 4, 6)] * 3
    flying.autopilot.obeys = lambda command: True
    assert status(flying.run(0.3)).mode == "land"
    assert_leaves_it_alone(flying)


def test_disarm_is_forced_and_repeated_even_after_hand_over(flying):
    flying.vehicle.hand_over()
    flying.autopilot.obeys = lambda command: command != ARM
    flying.vehicle.disarm()
    flying.run(0.2)
    assert flying.autopilot.commands(ARM)[:5] == [(0, 21196, 0)] * 5
    flying.autopilot.obeys = lambda command: True
    assert not status(flying.run(0.5)).armed
    assert_leaves_it_alone(flying)


def test_an_arming_still_in_transit_is_undone(bench):
    bench.autopilot.obeys = lambda command: command != ARM
    bench.open().arm()
    bench.run(0.3, IDLE)
    bench.autopilot.obeys = lambda command: True
    bench.vehicle.hand_over()
    bench.run(0.1)
    bench.autopilot.armed = True
    bench.run(0.1)
    assert not bench.autopilot.armed


def test_closing_in_flight_leaves_it_landing(flying):
    flying.vehicle.close()
    assert (flying.autopilot.armed, flying.autopilot.mode) == (True, LAND)


@pytest.mark.parametrize("kill", [False, True])
def test_closing_waits_for_a_request_whose_first_copy_was_lost(flying, kill):
    lost_until = flying.seconds + 0.02
    flying.autopilot.obeys = lambda command: flying.seconds > lost_until
    if kill:
        flying.vehicle.disarm()
    flying.vehicle.close()
    assert (flying.autopilot.armed, flying.autopilot.mode) == (not kill, OFFBOARD if kill else LAND)


def test_a_refused_arming_is_followed_by_px4s_reason(bench):
    bench.autopilot.obeys = lambda command: command not in (ARM, 511)
    bench.autopilot.objections = ["High Gyro Bias"]
    bench.open().arm()
    assert said(bench.run(1.0, IDLE)) == (
        "Request to arm or disarm: temporarily rejected Preflight Fail: High Gyro Bias"
    )


def test_a_pilot_who_arms_first_keeps_the_vehicle(bench):
    bench.autopilot.obeys = lambda command: command != SET_MODE
    bench.open().arm()
    bench.run(0.2, IDLE)
    bench.autopilot.armed, bench.autopilot.mode = True, POSITION
    assert "changed to position during arming" in said(bench.run(0.2, IDLE))
    assert_leaves_it_alone(bench)


def test_a_disarming_by_someone_else_is_final(flying):
    flying.autopilot.armed = False
    assert "the autopilot is disarmed" in said(flying.run(0.2, IDLE))
    assert_leaves_it_alone(flying)


@pytest.mark.parametrize(("pause", "skip"), [(0.0, 0), (0.07, -50)])
def test_a_heartbeat_counts_if_it_is_in_order_or_late_enough(flying, pause, skip):
    autopilot = flying.autopilot
    autopilot.obeys = lambda command: False
    autopilot.heartbeat()
    flying.vehicle.read()
    flying.run(pause, IDLE)
    autopilot.mav.seq, autopilot.mode = (autopilot.mav.seq + skip) % 256, LAND
    autopilot.heartbeat()
    assert flying.vehicle.read().status.landing


@pytest.mark.parametrize("change", [{"mode": POSITION}, {"armed": False}])
def test_the_request_to_land_ends_once_the_vehicle_is_no_longer_ours(flying, change):
    flying.autopilot.obeys = lambda command: command != SET_MODE
    flying.vehicle.hand_over()
    vars(flying.autopilot).update(change)
    flying.autopilot.heartbeat()
    flying.run(0.2)
    assert len(flying.autopilot.commands(SET_MODE)) == 1


def test_no_landing_is_asked_for_on_an_old_heartbeat(flying):
    flying.autopilot.heartbeat = lambda: None
    flying.run(0.4, IDLE)
    assert_leaves_it_alone(flying)
