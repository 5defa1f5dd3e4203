"""Each test runs on the stand-in and, where one is built, on real PX4."""

import struct

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink

SET_MODE, TERMINATE, ARM, RUN_CHECKS, INTERVAL, REQUEST = 176, 185, 400, 401, 511, 512
OFFBOARD, LAND, POSITION = (6, 0), (4, 6), (3, 0)


def test_what_it_says_at_rest(autopilot):
    client = autopilot(transmitter=False)
    beat = client.heartbeat()
    assert (beat.type, beat.autopilot, beat.base_mode, beat.custom_mode) == (2, 12, 29, 0x03040000)
    imu = client.collect("HIGHRES_IMU", 1.0)
    assert (imu[-1].xacc, imu[-1].yacc, imu[-1].zacc) == pytest.approx((0, 0, -9.81), abs=0.4)
    assert imu[-1].abs_pressure == pytest.approx(101325, abs=20)
    assert np.diff([each.time_usec for each in imu]).mean() == pytest.approx(20000, rel=0.1)
    battery = client.collect("BATTERY_STATUS", 2.2)[-1]
    assert battery.voltages[:4] == pytest.approx([4107] * 3 + [65535], abs=15)
    assert (battery.battery_remaining, battery.current_battery) == (90, 16)

    client.mav.timesync_send(0, 123456789)
    (answer,) = [each for each in client.collect("TIMESYNC", 0.3) if each.tc1]
    assert answer.ts1 == 123456789
    assert 1e-9 * answer.tc1 == pytest.approx(1e-6 * imu[-1].time_usec + 2.2, abs=0.3)
    assert any(each.tc1 == 0 for each in client.collect("TIMESYNC", 0.3))


def test_streams_follow_requests_up_to_the_integration_rate(autopilot):
    client = autopilot("IMU_INTEG_RATE=125")
    assert client.command(INTERVAL, 105, 1000) == [0]
    times = [each.time_usec for each in client.collect("HIGHRES_IMU", 1.0)]
    assert np.median(np.diff(times)) == 8000
    assert client.command(INTERVAL, 105, -1) == [0]
    assert not client.collect("HIGHRES_IMU", 0.2)
    assert client.command(INTERVAL, 105, 0) == [0]
    assert client.collect("HIGHRES_IMU", 0.2)
    for refused in ((0, 1000), (11, 1000), (9999, 1000), (105, 1000, 1)):
        assert client.command(INTERVAL, *refused) == [4]
    assert client.command(INTERVAL, 331, -1) == client.command(INTERVAL, 290, -1) == [0]


def test_integer_parameters_travel_bytewise(autopilot):
    client = autopilot("MC_AIRMODE=2", "COM_OF_LOSS_T=0.25")

    def answers(name):
        values = [each for each in client.collect("PARAM_VALUE", 0.3) if each.param_id == name]
        return [(each.param_type, struct.pack("<f", each.param_value)) for each in values][:1]

    client.mav.param_request_read_send(1, 1, b"MC_AIRMODE", -1)
    assert answers("MC_AIRMODE") == [(6, b"\x01\0\0\0")]  # 2 needs an arming switch
    client.mav.param_request_read_send(1, 1, b"COM_OF_LOSS_T", -1)
    assert answers("COM_OF_LOSS_T") == [(9, b"\0\0\x80\x3e")]
    client.mav.param_set_send(1, 1, b"FD_FAIL_R", 60.0, 9)
    assert answers("FD_FAIL_R") == []
    client.mav.param_set_send(1, 1, b"FD_FAIL_R", 60.0, 6)
    assert answers("FD_FAIL_R") == [(6, struct.pack("<i", 1114636288))]
    client.mav.param_request_read_send(1, 1, b"NO_SUCH_NAME", -1)
    assert answers("NO_SUCH_NAME") == []


def test_modes_and_arming_on_the_ground(autopilot):
    client = autopilot(transmitter=False)
    assert client.command(ARM, 1) == [1]
    assert client.texts()[-2:] == ["Arming denied: Resolve system health failures firs", "t"]
    for mode in ((1, 0), POSITION, (4, 5), LAND, OFFBOARD):
        assert client.command(SET_MODE, 1, *mode) == [0, 0]
        assert client.state() == (False, *mode)
    assert client.command(SET_MODE, 1, 44) == [0, 0]
    assert client.command(ARM, 1) == client.command(ARM, 1, 21196) == [1]  # no setpoints yet
    assert client.command(ARM, 2) == []
    assert client.command(TERMINATE, 1) == [2]
    assert client.command(31000) == [3]
    assert client.arm().state() == (True, *OFFBOARD)
    assert client.command(ARM, 0) == [0]
    assert client.state() == (False, *OFFBOARD)


@pytest.mark.parametrize("transmitter", [True, False])
def test_it_tells_of_its_transmitter_when_asked(autopilot, transmitter):
    client = autopilot(transmitter=transmitter)
    assert client.command(INTERVAL, 65, -1) == [0]  # or the stream takes each report first
    assert client.command(RUN_CHECKS) == [0]
    assert client.command(REQUEST, 1) == [0]
    assert client.command(REQUEST, 65) == [0 if transmitter else 2]
    last = {each.get_type(): each for each in client.messages}
    assert bool(last["SYS_STATUS"].onboard_control_sensors_present & 1 << 16) == transmitter
    assert not transmitter or last["RC_CHANNELS"].chancount == 8


def test_it_gives_its_reason_not_to_arm_when_asked(autopilot):
    client = autopilot("COM_ARMABLE=0").hold().run(3.0)
    assert client.command(SET_MODE, 1, *OFFBOARD) == [0, 0]
    assert client.command(ARM, 1) == [1]
    assert client.heartbeat().system_status == mavlink.MAV_STATE_UNINIT
    client.messages.clear()
    assert client.command(RUN_CHECKS) == [0]
    assert "Preflight Fail: Vehicle is in safety configuration" in client.texts()


def test_it_ignores_its_own_address_and_tells_only_a_ground_station(autopilot):
    client = autopilot(transmitter=False)
    client.kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER
    assert client.run(4.0).command(ARM, 1) == [1]
    assert not any("denied" in text for text in client.texts())
    client.mav.srcSystem = client.mav.srcComponent = 1
    assert client.command(ARM, 1) == []


def test_in_the_air_it_refuses_much_until_it_is_terminated(autopilot):
    client = autopilot(transmitter=False).take_off()
    assert client.position == pytest.approx((0, 0, -1.5), abs=0.15)
    for mode in ((1, 0), POSITION, (4, 3), (4, 5)):
        assert client.command(SET_MODE, 1, *mode) == [0, 1]
    assert client.command(ARM, 0) == [1]
    assert client.command(TERMINATE, 1) == [0]
    assert (client.state(), client.heartbeat().system_status) == ((True, 10, 0), 8)
    assert client.run(0.5).position[2] > -0.2
    assert client.command(ARM, 0, 21196) == [0]
    assert client.command(SET_MODE, 1, 6) == [0, 1]


@pytest.mark.parametrize("axis", range(3))
def test_rates_are_forward_right_down(autopilot, axis):
    client = autopilot(keys=["sim.start_yaw_deg=50"]).take_off()
    before, rates = client.attitude, 2.0 * np.eye(3)[axis]
    imu = client.hold(0.157, rates).collect("HIGHRES_IMU", 0.28)[-1]
    assert (imu.xgyro, imu.ygyro, imu.zgyro) == pytest.approx(rates, abs=0.4)
    # Mocap agrees: right side down, nose up, nose to the right.
    assert (before.inv() * client.attitude).as_rotvec() == pytest.approx(0.18 * rates, abs=0.15)
    told = [each for each in client.messages if each.get_type() == "ATTITUDE"][-1]
    angles = (told.yaw, told.pitch, told.roll)
    assert angles == pytest.approx(client.attitude.as_euler("ZYX"), abs=0.12)


def test_it_lands_when_setpoints_stop_and_resumes_when_they_return(autopilot):
    client = autopilot().take_off()
    client.setpoint = None
    assert client.state() == (True, *OFFBOARD)
    assert client.run(0.5).state() == (True, *LAND)
    assert client.heartbeat().system_status == mavlink.MAV_STATE_CRITICAL
    assert client.go((0, 0, -1.5)).run(0.4).state() == (True, *OFFBOARD)
    client.run(1.5).setpoint = None
    assert client.run(1.7).velocity == pytest.approx((0, 0, 0.7), abs=0.2)
    client.run(10.0, until=lambda: "Disarmed by landing" in client.texts()[-1:])
    assert client.state() == (False, *OFFBOARD)


def test_the_failsafe_needs_the_same_room_to_stop(autopilot):
    client = autopilot(keys=["arena.size=[30, 8, 4]"]).take_off()

    def cruise():
        push = np.array([3, 4, 4]) * ((4, 0, 0) - client.velocity) - (0, 0, 9.81)
        x, y, z = client.attitude.inv().apply(push)
        return -0.157 * z / 9.81, 7 * np.array([y, -x, 0]) / np.linalg.norm(push)

    client.setpoint = cruise
    start = client.run(2.0).position[0]
    assert client.velocity[0] == pytest.approx(3.6, abs=0.15)
    client.mav.command_long_send(1, 1, SET_MODE, 0, 1, *LAND, 0, 0, 0, 0)
    client.run(3.0, until=lambda: client.velocity[0] < 0)
    assert client.position[0] - start == pytest.approx(1.85, abs=0.35)


def test_it_knows_its_position_only_from_poses_that_reach_its_estimator(autopilot):
    def told(client):
        place = client.run(2.0).collect("LOCAL_POSITION_NED", 0.2)[-1]
        status = [each for each in client.messages if each.get_type() == "ESTIMATOR_STATUS"][-1]
        return place.x, place.y, status.flags & mavlink.ESTIMATOR_POS_HORIZ_REL

    keys = ["sim.start_position=[2, 1]"]
    client = autopilot(keys=keys, estimator_type=mavlink.MAV_ESTIMATOR_TYPE_MOCAP)
    assert told(client) == pytest.approx((0, 0, 0), abs=0.3)
    client.estimator_type = mavlink.MAV_ESTIMATOR_TYPE_VISION
    assert told(client) == pytest.approx((2, -1, 8), abs=0.1)


def test_a_pilot_takes_over(autopilot):
    client = autopilot().take_off()
    client.take_over()
    assert client.run(1.5).state() == (True, *POSITION)
    assert client.hold(1.0, (5, 0, 0)).run(1.0).position == pytest.approx((0, 0, -1.5), abs=0.3)


def test_offboard_loss_can_be_set_to_cut_the_motors(autopilot):
    client = autopilot("COM_OBL_RC_ACT=7").take_off()
    client.setpoint = None
    assert client.run(1.2).state() == (False, *OFFBOARD)
    assert client.position[2] > -0.2


def test_without_air_mode_zero_thrust_gives_no_torque(autopilot):
    client = autopilot("MC_AIRMODE=0").take_off()
    imu = client.hold(0.0, (8, 0, 0)).collect("HIGHRES_IMU", 0.25)[-1]
    assert abs(imu.xgyro) < 0.5
