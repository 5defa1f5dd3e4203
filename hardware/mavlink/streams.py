"""Asks the autopilot for the messages that we need, and measures what really comes."""

from pymavlink.dialects.v20 import common as mavlink

from .link import Link

TIME_SYNC_RATE = 50.0  # Hz, at which PX4 asks us the time; by itself, 10

_PERIOD = 0.5  # s, over which rates are measured
# PX4 skips samples when asked for exactly the IMU's rate, and never sends more than it has.
_IMU_HEADROOM = 1.25
# The onboard profile's fast streams. Left on, they make PX4 slow every stream down alike.
_UNWANTED = (
    mavlink.MAVLINK_MSG_ID_ALTITUDE,
    mavlink.MAVLINK_MSG_ID_ATTITUDE,
    mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION,
    mavlink.MAVLINK_MSG_ID_ATTITUDE_TARGET,
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,
    mavlink.MAVLINK_MSG_ID_ODOMETRY,
    mavlink.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED,
    mavlink.MAVLINK_MSG_ID_RC_CHANNELS,
    mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW,
    mavlink.MAVLINK_MSG_ID_VFR_HUD,
    290,  # ESC_INFO and ESC_STATUS, which pymavlink's common dialect lacks
    291,
)


class Streams:
    """An acknowledgement does not say which stream it is for, so the rates decide what to repeat.

    That also restores the streams after the autopilot has restarted.
    """

    def __init__(self, link: Link, imu_rate: float) -> None:
        self._link = link
        self._wanted = {  # Hz
            mavlink.MAVLINK_MSG_ID_HIGHRES_IMU: _IMU_HEADROOM * imu_rate,
            mavlink.MAVLINK_MSG_ID_BATTERY_STATUS: 10.0,
            mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: 10.0,
            mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: 10.0,
            mavlink.MAVLINK_MSG_ID_TIMESYNC: TIME_SYNC_RATE,
        }
        self._since: float | None = None

    def maintain(self, now: float, *, flying: bool) -> None:
        if self._since is not None and now < self._since + _PERIOD:
            return
        seen, self._link.framer.seen = self._link.framer.seen, {}
        first, self._since = self._since is None, now
        if flying:
            return
        # The count of TIMESYNC includes the answers to our own pings, so it goes with the others.
        if first or any(
            seen.get(message, 0) < 0.6 * _PERIOD * rate for message, rate in self._wanted.items()
        ):
            for message, rate in self._wanted.items():
                self._link.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message, 1e6 / rate)
        for message in _UNWANTED:
            if message in seen:
                self._link.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message, -1.0)
