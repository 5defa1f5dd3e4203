"""The autopilot's measurements and text, in our units and axes."""

import math
import struct
from collections import deque
from operator import attrgetter
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from flightstack.arrays import Array
from flightstack.formatting import printable
from flightstack.vehicle import BatterySample, ImuSample

from ..clocks import Offset
from ..frames import flip_vector

BACKLOG = 0.5  # s, of samples kept while nobody reads

_UNUSED_CELL = 65535
_CHUNK_LENGTH = 50
_CHUNK_PATIENCE = 0.2  # s
_OBJECTIONS = ("Preflight", "Arming denied")  # how such lines begin
_REPEAT_PAUSE = 3.0  # s without an objection, after which it is news again
# PX4's event "commander_arming_check_summary", by its name's hash, and its modes that can arm.
_ARMING_SUMMARY, _ARMABLE_MODES = 0x01A893E0, struct.Struct("<9xI")
_OFFBOARD_BIT = 1 << 14


class Telemetry:
    def __init__(self, imu_rate: float, offset: Offset) -> None:
        self.imu_count = 0
        self.imu_arrival = -math.inf
        self.battery: BatterySample | None = None
        self.position: Array | None = None  # where PX4 believes itself to be
        self.position_valid = False  # it reports one regardless
        self.parameters: dict[str, float] = {}
        self.version: tuple[int, int, int] | None = None
        self.transmitter_heard = False  # PX4 takes sticks from something
        self.channel_count = 0  # of its radio receiver
        self.can_arm_offboard = False
        self.objections: dict[str, float] = {}  # to arming, with when each was last heard
        self._imu: deque[ImuSample] = deque(maxlen=round(BACKLOG * imu_rate))
        self._half_interval, self._offset = 0.5 / imu_rate, offset
        self._imu_taken = -math.inf
        self._battery_id = 255  # the lowest that has a voltage; PX4 may number its only one 255
        self._lines: deque[str] = deque(maxlen=200)
        self._chunks, self._chunk_id, self._chunk_arrival = "", 0, 0.0

    def handle(self, message: Any, arrival: float) -> None:
        match message.get_type():
            case "HIGHRES_IMU":
                self._add_imu(message, arrival)
            case "BATTERY_STATUS" if message.id <= self._battery_id:
                if battery := _battery(message, arrival):
                    self.battery, self._battery_id = battery, message.id
            case "LOCAL_POSITION_NED":
                self.position = np.array(flip_vector((message.x, message.y, message.z)))
            case "ESTIMATOR_STATUS":
                self.position_valid = bool(message.flags & mavlink.ESTIMATOR_POS_HORIZ_REL)
            case "PARAM_VALUE":
                self.parameters[message.param_id] = _parameter(message)
            case "STATUSTEXT":
                self._add_text(message, arrival)
            case "AUTOPILOT_VERSION":
                major, minor, patch, _ = message.flight_sw_version.to_bytes(4, "big")
                self.version = major, minor, patch
            case "SYS_STATUS":
                present = message.onboard_control_sensors_present
                self.transmitter_heard = bool(present & mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER)
            case "RC_CHANNELS":
                self.channel_count = message.chancount
            case "EVENT" if message.identifier == _ARMING_SUMMARY:
                (modes,) = _ARMABLE_MODES.unpack_from(message.arguments)
                self.can_arm_offboard = bool(modes & _OFFBOARD_BIT)

    def say(self, line: str) -> None:
        self._lines.append(line)

    def take_imu(self) -> tuple[ImuSample, ...]:
        """In order. A sample that was overtaken by one already taken is dropped."""
        samples = []
        for sample in sorted(self._imu, key=attrgetter("time")):
            if sample.time > self._imu_taken:
                samples.append(sample)
                self._imu_taken = sample.time
        self._imu.clear()
        return tuple(samples)

    def take_lines(self, now: float) -> tuple[str, ...]:
        if self._chunks and now > self._chunk_arrival + _CHUNK_PATIENCE:
            self._end_line()
        lines = tuple(self._lines)
        self._lines.clear()
        return lines

    def _add_imu(self, message: Any, arrival: float) -> None:
        gyro = flip_vector((message.xgyro, message.ygyro, message.zgyro))
        force = flip_vector((message.xacc, message.yacc, message.zacc))
        if self._offset.seconds is None or not math.isfinite(sum(gyro) + sum(force)):
            return
        # The values are means over the interval that ends at the stamp.
        end = min(1e-6 * message.time_usec + self._offset.seconds, arrival)
        sample = ImuSample(end - self._half_interval, arrival, np.array(gyro), np.array(force))
        self._imu.append(sample)
        self.imu_count += 1
        self.imu_arrival = arrival

    def _add_text(self, message: Any, arrival: float) -> None:
        if message.id != self._chunk_id or message.chunk_seq == 0:
            self._end_line()
        self._chunks += message.text
        self._chunk_id, self._chunk_arrival = message.id, arrival
        if len(message.text) < _CHUNK_LENGTH:
            self._end_line()

    def _end_line(self) -> None:
        # The text goes to a terminal, and PX4 ends many lines with a tab.
        line = printable(self._chunks).strip()
        self._chunks = ""
        repeated = self._chunk_arrival < self.objections.get(line, -math.inf) + _REPEAT_PAUSE
        if line.startswith(_OBJECTIONS):
            self.objections[line] = self._chunk_arrival
        if line and not repeated:
            self.say(line)


def _battery(message: Any, arrival: float) -> BatterySample | None:
    """None without a battery, as on USB power."""
    cells = (*message.voltages, *message.voltages_ext)
    millivolts = sum(cell for cell in cells if cell != _UNUSED_CELL)
    if millivolts == 0:
        return None
    current, remaining = message.current_battery, message.battery_remaining
    return BatterySample(
        arrival,
        1e-3 * millivolts,
        None if current < 0 else 1e-2 * current,
        None if remaining < 0 else 1e-2 * remaining,
    )


def _parameter(message: Any) -> float:
    if message.param_type == mavlink.MAV_PARAM_TYPE_REAL32:
        return float(message.param_value)
    # PX4 puts an integer's own bytes in the float's place, where they may spell NaN.
    frame = message.get_msgbuf()
    header = 10 if frame[0] == mavlink.PROTOCOL_MARKER_V2 else 6
    return int(struct.unpack("<i", frame[header : header + frame[1]].ljust(4, b"\0")[:4])[0])
