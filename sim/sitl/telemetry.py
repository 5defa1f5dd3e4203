"""The stand-in's streams, at the rates of PX4's Onboard mode until a client asks for others."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from flightstack.lie import so3

from ..autopilot import Autopilot, Mode
from ..ticks import IMU_PERIOD
from ..world import World
from .health import Health
from .navigation import Navigation
from .protocol import Message, Px4Mode, air_pressure, battery_status, mavlink, swap_axes

_MODE_NAMES = {
    Mode.HOLD: Px4Mode.HOLD,
    Mode.POSITION: Px4Mode.POSITION,
    Mode.OFFBOARD: Px4Mode.OFFBOARD,
    Mode.LAND: Px4Mode.LAND,
    Mode.TERMINATED: Px4Mode.TERMINATION,
}
_MODE_FLAGS = {Mode.HOLD: 0x1C, Mode.LAND: 0x1C, Mode.POSITION: 0x50}  # MAV_MODE_FLAG
_IMU_FIELDS = 0x3F
_ALWAYS_ESTIMATED = (
    mavlink.ESTIMATOR_ATTITUDE | mavlink.ESTIMATOR_VELOCITY_VERT | mavlink.ESTIMATOR_POS_VERT_ABS
)
_WITH_POSES = (
    mavlink.ESTIMATOR_VELOCITY_HORIZ
    | mavlink.ESTIMATOR_POS_HORIZ_REL
    | mavlink.ESTIMATOR_PRED_POS_HORIZ_REL
)
_TEXT_SIZE = 50  # bytes
_ALARMS = ("denied", "not available", "Failsafe", "Unsupported", "Preflight")
# Streams of PX4's Onboard mode that a client may set or stop, and that the stand-in never sends.
_MUTE_STREAMS = frozenset(
    getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
    for name in (
        *("ALTITUDE", "ATTITUDE_TARGET", "GLOBAL_POSITION_INT", "ODOMETRY"),
        *("PING", "POSITION_TARGET_GLOBAL_INT", "POSITION_TARGET_LOCAL_NED", "RC_CHANNELS"),
        *("SCALED_PRESSURE", "SERVO_OUTPUT_RAW", "SYSTEM_TIME", "SYS_STATUS", "VFR_HUD"),
        *(
            "DISTANCE_SENSOR",
            "GPS_RAW_INT",
            "NAV_CONTROLLER_OUTPUT",
            "OPTICAL_FLOW_RAD",
            "VIBRATION",
        ),
    )
) | {290, 291}  # ESC_INFO and ESC_STATUS, which pymavlink's dialect lacks
_VERSION = 0x011000FF  # 1.16.0, an official release


@dataclass
class _Stream:
    make: Callable[[], Message]
    default_period: float  # s
    period: float  # infinite when stopped
    due: float = 0.0


class Telemetry:
    def __init__(
        self, world: World, autopilot: Autopilot, navigation: Navigation, health: Health
    ) -> None:
        self._health = health
        self.imu_period_min = IMU_PERIOD
        self.mode_names = dict(_MODE_NAMES)  # several of PX4's modes are flown as one
        self._long_texts = 0
        self._world, self._autopilot, self._navigation = world, autopilot, navigation
        rates = {
            "HIGHRES_IMU": (self._imu, 50.0),
            "HEARTBEAT": (self._heartbeat, 1.0),
            "TIMESYNC": (self._time_request, 10.0),
            "ATTITUDE": (self._attitude, 100.0),
            "ATTITUDE_QUATERNION": (self._quaternion, 50.0),
            "LOCAL_POSITION_NED": (self._position, 30.0),
            "BATTERY_STATUS": (self._battery, 0.5),
            "ESTIMATOR_STATUS": (self._estimator_status, 1.0),
            "EXTENDED_SYS_STATE": (self._landed_state, 5.0),
        }
        self._streams: dict[int, _Stream] = {
            getattr(mavlink, f"MAVLINK_MSG_ID_{name}"): _Stream(make, 1.0 / rate, 1.0 / rate)
            for name, (make, rate) in rates.items()
        }
        self._imu_report = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
        self._imu_time = 0.0

    def due(self) -> Iterator[Message]:
        """Call it with each IMU report."""
        now = self._world.time
        if self._world.imu_report is not None:
            self._imu_report, self._imu_time = self._world.imu_report, now
        for number, stream in self._streams.items():
            if stream.period < math.inf and now >= stream.due - 1e-6:
                is_imu = number == mavlink.MAVLINK_MSG_ID_HIGHRES_IMU
                period = max(stream.period, self.imu_period_min if is_imu else 0.0)
                stream.due = max(stream.due, now - IMU_PERIOD) + period
                yield stream.make()

    def set_interval(self, number: int, microseconds: float) -> bool:
        """Negative stops the stream, and zero restores its rate. Whether PX4 would accept."""
        stream = self._streams.get(number)
        if stream is None or number == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
            return number in _MUTE_STREAMS
        asked = 1e-6 * microseconds if microseconds > 0.0 else stream.default_period
        stream.period, stream.due = math.inf if microseconds < 0.0 else asked, 0.0
        return True

    def text(self, text: str) -> Iterator[Message]:
        """PX4 ends these with a tab, and sends a long one in numbered parts."""
        alarming = any(word in text for word in _ALARMS)
        severity = mavlink.MAV_SEVERITY_CRITICAL if alarming else mavlink.MAV_SEVERITY_INFO
        data, number = f"{text}\t".encode(), 0
        if len(data) >= _TEXT_SIZE:
            number = self._long_texts = self._long_texts % 0xFFFF + 1
        for part, start in enumerate(range(0, len(data) + 1, _TEXT_SIZE)):
            chunk = data[start : start + _TEXT_SIZE]
            yield mavlink.MAVLink_statustext_message(severity, chunk, number, part)

    def request(self, number: int) -> Message | None:
        if number == mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
            capabilities = (
                mavlink.MAV_PROTOCOL_CAPABILITY_MAVLINK2
                | mavlink.MAV_PROTOCOL_CAPABILITY_SET_ATTITUDE_TARGET
                | mavlink.MAV_PROTOCOL_CAPABILITY_PARAM_ENCODE_BYTEWISE
            )
            hashes = [[0] * 8] * 3
            return mavlink.MAVLink_autopilot_version_message(
                capabilities, _VERSION, _VERSION, 0, 0, *hashes, 0, 0, 0
            )
        if number == mavlink.MAVLINK_MSG_ID_SYS_STATUS:
            return self._health.system_status()
        if number == mavlink.MAVLINK_MSG_ID_RC_CHANNELS:
            return self._health.radio_channels(self.milliseconds)
        return self._streams[number].make() if number in self._streams else None

    @property
    def milliseconds(self) -> int:
        return round(1e3 * self._world.time) % 2**32

    def _heartbeat(self) -> Message:
        autopilot = self._autopilot
        flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | _MODE_FLAGS.get(autopilot.mode, 0)
        ready = autopilot.can_arm and not self._health.objections
        state = mavlink.MAV_STATE_STANDBY if ready else mavlink.MAV_STATE_UNINIT
        if autopilot.armed:
            flags |= mavlink.MAV_MODE_FLAG_SAFETY_ARMED
            state = (
                mavlink.MAV_STATE_CRITICAL if autopilot.in_failsafe else mavlink.MAV_STATE_ACTIVE
            )
        if autopilot.mode is Mode.TERMINATED:
            state = mavlink.MAV_STATE_FLIGHT_TERMINATION
        kind = (mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4)
        return mavlink.MAVLink_heartbeat_message(
            *kind, flags, self.mode_names[autopilot.mode].custom_mode, state, 3
        )

    def _imu(self) -> Message:
        """Stamped with the end of the interval that it averages. v1.16 sends pressure in Pa."""
        (rates, force), body = self._imu_report, self._world.body
        height = body.position[2] - body.floor
        return mavlink.MAVLink_highres_imu_message(
            round(1e6 * self._imu_time),
            *swap_axes(force),
            *swap_axes(rates),
            *(0.0, 0.0, 0.0),  # no magnetometer
            abs_pressure=air_pressure(height),
            diff_pressure=0.0,
            pressure_alt=height,
            temperature=20.0,
            fields_updated=_IMU_FIELDS,
        )

    def _time_request(self) -> Message:
        return mavlink.MAVLink_timesync_message(0, round(1e9 * self._world.time))

    def _attitude(self) -> Message:
        (xx, _, _), (yx, _, _), (zx, zy, zz) = self._navigation.rotation.tolist()
        angles = math.atan2(zy, zz), math.atan2(-zx, math.hypot(zy, zz)), math.atan2(yx, xx)
        rates = swap_axes(self._imu_report[0])
        return mavlink.MAVLink_attitude_message(self.milliseconds, *angles, *rates)

    def _quaternion(self) -> Message:
        quaternion = so3.to_quaternion_wxyz(self._navigation.rotation)
        rates = swap_axes(self._imu_report[0])
        return mavlink.MAVLink_attitude_quaternion_message(self.milliseconds, *quaternion, *rates)

    def _position(self) -> Message:
        motion = (*self._navigation.position, *self._navigation.velocity)
        return mavlink.MAVLink_local_position_ned_message(self.milliseconds, *motion)

    def _estimator_status(self) -> Message:
        flags = _ALWAYS_ESTIMATED | (_WITH_POSES if self._autopilot.has_position else 0)
        unknown = [math.nan] * 8  # test ratios and accuracies
        return mavlink.MAVLink_estimator_status_message(
            round(1e6 * self._world.time), flags, *unknown
        )

    def _battery(self) -> Message:
        return battery_status(self._world.measure_battery(), self._world.airframe.battery.cells)

    def _landed_state(self) -> Message:
        landed = self._autopilot.detector.landed
        state = mavlink.MAV_LANDED_STATE_ON_GROUND if landed else mavlink.MAV_LANDED_STATE_IN_AIR
        return mavlink.MAVLink_extended_sys_state_message(mavlink.MAV_VTOL_STATE_UNDEFINED, state)
