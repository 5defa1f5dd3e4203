"""The conversation with one autopilot: finding it, keeping time with it, and addressing it."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from flightstack.arrays import Array
from flightstack.lie import so3
from flightstack.vehicle import PoseSample

from ..clocks import Clock, TwoWayClock
from ..frames import flip_quaternion, flip_vector
from ..settings import MavlinkSettings
from .framing import EVENT_ID, Framer
from .ports import open_port

_OUR_SYSTEM, _OUR_COMPONENT = 254, 191  # neither the autopilot's nor QGroundControl's
_WANTED = frozenset(
    {
        EVENT_ID,
        mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
        mavlink.MAVLINK_MSG_ID_BATTERY_STATUS,
        mavlink.MAVLINK_MSG_ID_COMMAND_ACK,
        mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS,
        mavlink.MAVLINK_MSG_ID_HEARTBEAT,
        mavlink.MAVLINK_MSG_ID_HIGHRES_IMU,
        mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED,
        mavlink.MAVLINK_MSG_ID_PARAM_VALUE,
        mavlink.MAVLINK_MSG_ID_RC_CHANNELS,
        mavlink.MAVLINK_MSG_ID_STATUSTEXT,
        mavlink.MAVLINK_MSG_ID_SYS_STATUS,
        mavlink.MAVLINK_MSG_ID_TIMESYNC,
    }
)
_HEARTBEAT_PERIOD = 0.5  # s
# The answers show that the link works both ways. So many fit in PX4's timeout that a lossy link
# never loses them all.
_PING_PERIOD = 0.008  # s
_PING_PATIENCE = 2.0  # s
_RATES_AND_THRUST = 128  # type_mask: ignore the attitude
_UNKNOWN = math.nan
# PX4 reads the diagonal only, and raises it to EKF2_EVP_NOISE and EKF2_EVA_NOISE.
_POSE_COVARIANCE = [1e-4 if index in (0, 6, 11, 15, 18, 20) else 0.0 for index in range(21)]


class Link:
    def __init__(self, settings: MavlinkSettings, clock: Clock) -> None:
        self.port = open_port(settings)
        self.framer = Framer(_WANTED)
        self.autopilot_clock = TwoWayClock()
        self.system_id: int | None = None  # once found
        self.rivals: set[int] = set()  # other autopilots that the rig would match as well
        self._settings, self._clock = settings, clock
        self._encoder = mavlink.MAVLink(self.port, _OUR_SYSTEM, _OUR_COMPONENT)
        self._autopilot: tuple[Any, int, int] | None = None  # sender, system, component
        self._target = (0, 0)
        self._passed_over: set[str] = set()
        self._next_heartbeat = self._next_ping = 0.0

    @property
    def round_trip(self) -> float | None:
        """The median of the last second's."""
        trips = self.autopilot_clock.round_trips
        return statistics.median(trips) if trips else None

    def receive(self) -> Iterator[tuple[Any, float]]:
        """The autopilot's messages, each with its arrival time."""
        for data, sender in self.port.receive():
            arrival = self._clock.now()
            for message in self.framer.feed(data, complete=self.port.datagrams):
                source = (sender, message.get_srcSystem(), message.get_srcComponent())
                if source != self._autopilot and message.get_type() == "HEARTBEAT":
                    self._meet(message, source)
                if source != self._autopilot:
                    continue
                if message.get_type() == "TIMESYNC":
                    self._synchronise(message, arrival)
                elif getattr(message, "target_system", 0) in (0, _OUR_SYSTEM):
                    yield message, arrival

    def keep_alive(self, now: float) -> None:
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + _HEARTBEAT_PERIOD
            # PX4 sends its text only to ground stations.
            self._encoder.heartbeat_send(
                mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE
            )
        if self._autopilot is not None and now >= self._next_ping:
            self._next_ping = now + _PING_PERIOD
            self._encoder.timesync_send(0, self._nanoseconds(self._clock.now()))

    def command(self, command: int, *parameters: float) -> None:
        padded = (*parameters, *(0.0,) * (7 - len(parameters)))
        self._encoder.command_long_send(*self._target, command, 0, *padded)

    def ask_parameter(self, name: str) -> None:
        self._encoder.param_request_read_send(*self._target, name.encode(), -1)

    def send_setpoint(self, now: float, throttle: float, body_rates: Array) -> None:
        self._encoder.set_attitude_target_send(
            round(1e3 * now) % 2**32,
            *self._target,
            _RATES_AND_THRUST,
            (1.0, 0.0, 0.0, 0.0),
            *flip_vector(body_rates.tolist()),
            throttle,
        )

    def send_pose(self, pose: PoseSample, center_of_mass: Array) -> None:
        """As vision odometry: PX4's estimator never sees what is labelled motion capture."""
        self._encoder.odometry_send(
            self._nanoseconds(pose.time) // 1000,
            mavlink.MAV_FRAME_LOCAL_NED,
            mavlink.MAV_FRAME_BODY_FRD,
            *flip_vector(center_of_mass.tolist()),
            flip_quaternion(so3.to_quaternion_wxyz(pose.rotation).tolist()),
            *(_UNKNOWN,) * 6,
            _POSE_COVARIANCE,
            (_UNKNOWN,) * 21,
            estimator_type=mavlink.MAV_ESTIMATOR_TYPE_VISION,
        )

    def why_silent(self) -> str:
        """Why no autopilot has been found, and what to do."""
        address, wanted = self._settings.address, self._settings.system_id
        if self.port.failure:
            return self.port.failure
        if self._passed_over:
            which = "" if wanted is None else f" with mavlink.system_id {wanted}"
            heard = ", ".join(sorted(self._passed_over))
            return f"no PX4 autopilot{which} on {address}; heard only {heard}"
        if self.framer.garbage and not self.port.datagrams:
            return (
                f"the bytes from {address} are not MAVLink at {self._settings.baud} baud; make "
                "mavlink.baud and the port's SER_*_BAUD agree (TELEM1's 57600 is too slow)"
            )
        return (
            f"no heartbeat from an autopilot on {address}; check its power, the wiring or WiFi, "
            "mavlink.address, and that MAV_1_CONFIG names the port"
        )

    def _meet(self, heartbeat: Any, source: tuple[Any, int, int]) -> None:
        sender, system, component = source
        if heartbeat.autopilot == mavlink.MAV_AUTOPILOT_INVALID:
            self._passed_over.add(f"a ground station or accessory (system {system})")
        elif heartbeat.autopilot != mavlink.MAV_AUTOPILOT_PX4:
            self._passed_over.add(f"an autopilot with other firmware (system {system})")
        elif self._settings.system_id not in (None, system):
            self._passed_over.add(f"PX4 system {system}")
        elif self._autopilot is not None:
            self.rivals.add(system)
        else:
            self._autopilot, self._target, self.system_id = source, (system, component), system
            self._next_heartbeat = 0.0
            self.port.answer(sender)

    def _synchronise(self, message: Any, arrival: float) -> None:
        if message.tc1 == 0:
            self._encoder.timesync_send(self._nanoseconds(arrival), message.ts1)
            return
        asked = 1e-9 * message.ts1 - self._clock.origin
        if 0.0 <= arrival - asked < _PING_PATIENCE:  # else it answers someone else
            self.autopilot_clock.add(asked, 1e-9 * message.tc1, arrival)

    def _nanoseconds(self, time: float) -> int:
        """On the computer's own clock, so that PX4's offset stays right from run to run."""
        return round(1e9 * (self._clock.origin + time))
