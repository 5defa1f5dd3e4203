"""MAVLink as PX4 speaks it: frames, modes, and the messages that both autopilots need."""

import math
import struct
from collections.abc import Iterable
from enum import Enum
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common

from flightstack.arrays import Array, Three
from flightstack.vehicle import BatterySample

mavlink: Any = common
Message = Any  # pymavlink has a class for each kind

_HALF_TURN_ABOUT_X = np.diag([1.0, -1.0, -1.0])
_UNUSED_CELL = 0xFFFF


class Px4Mode(Enum):
    """Main mode and sub-mode."""

    MANUAL = (1, 0)
    ALTITUDE = (2, 0)
    POSITION = (3, 0)
    HOLD = (4, 3)
    RETURN = (4, 5)
    LAND = (4, 6)  # also Descend, the landing without a position
    ACRO = (5, 0)
    OFFBOARD = (6, 0)
    STABILIZED = (7, 0)
    TERMINATION = (10, 0)

    @property
    def custom_mode(self) -> int:
        """As HEARTBEAT carries it."""
        main, sub = self.value
        return main << 16 | sub << 24


def swap_axes(vector: Iterable[float]) -> Three:
    """Between forward-left-up and MAVLink's forward-right-down, either way.

    It serves for the world too, if x is called north.
    """
    x, y, z = vector
    return x, -y, -z


def swap_rotation_axes(rotation: Array) -> Array:
    """A body-to-world rotation, with `swap_axes` applied on both sides."""
    return _HALF_TURN_ABOUT_X @ rotation @ _HALF_TURN_ABOUT_X


def air_pressure(height: float) -> float:
    """Pascals in the standard atmosphere, `height` metres above the sea."""
    return 101_325.0 * math.pow(1.0 - 2.25577e-5 * min(height, 40_000.0), 5.25588)


def battery_status(sample: BatterySample, cells: int) -> Message:
    count = cells if cells <= 10 else 1  # a pack without cell data goes whole in the first slot
    voltages = [min(max(round(1e3 * sample.voltage / count), 0), _UNUSED_CELL - 1)] * count
    return mavlink.MAVLink_battery_status_message(
        id=0,
        battery_function=mavlink.MAV_BATTERY_FUNCTION_ALL,
        type=mavlink.MAV_BATTERY_TYPE_LIPO,
        temperature=0x7FFF,
        voltages=voltages + [_UNUSED_CELL] * (10 - count),
        current_battery=min(round(100.0 * (sample.current or 0.0)), 0x7FFF),
        current_consumed=-1,
        energy_consumed=-1,
        battery_remaining=round(100.0 * (sample.remaining or 0.0)),
    )


class ArmingSummary(mavlink.MAVLink_message):  # type: ignore[misc]
    """The EVENT in which PX4 says which modes can arm. pymavlink has no class for events."""

    _MESSAGE_ID, _CRC_EXTRA, _EVENT_ID = 410, 160, 0x01A893E0
    # Id, time, sequence, no addressee, log levels; chunk, errors, warnings, can arm, can run.
    _LAYOUT = struct.Struct("<IIH2xB B4I23x")
    _PROTOCOL_LEVELS = 0x88
    OFFBOARD = 1 << 14

    def __init__(self, milliseconds: int, sequence: int, can_arm: int) -> None:
        super().__init__(self._MESSAGE_ID, "EVENT")
        head = (self._EVENT_ID, milliseconds, sequence % 2**16, self._PROTOCOL_LEVELS)
        self._event = self._LAYOUT.pack(*head, 0, 0, 0, can_arm, can_arm)

    def pack(self, encoder: Any) -> bytes:
        return bytes(self._pack(encoder, self._CRC_EXTRA, self._event))


def integer_as_float(value: int) -> float:
    """PX4 puts an integer parameter's bytes, not its value, in the message's float."""
    return float(struct.unpack("<f", struct.pack("<i", value))[0])


def float_as_integer(value: float) -> int:
    return int(struct.unpack("<i", struct.pack("<f", value))[0])


def message_id(frame: bytes) -> int:
    """Of a packed frame, MAVLink 2 or 1, without the cost of decoding it."""
    return int.from_bytes(frame[7:10] if frame[:1] == b"\xfd" else frame[5:6], "little")


class Codec:
    """Packs messages as one component, and decodes one stream of bytes."""

    def __init__(self, system: int = 1, component: int = 1) -> None:
        self._mavlink = mavlink.MAVLink(None, system, component)
        self._mavlink.robust_parsing = True

    def pack(self, message: Message) -> bytes:
        frame = bytes(message.pack(self._mavlink))
        self._mavlink.seq = (self._mavlink.seq + 1) % 256
        return frame

    def decode(self, data: bytes) -> list[Message]:
        """The whole messages so far; garbage is skipped."""
        messages = self._mavlink.parse_buffer(data) or []
        return [each for each in messages if each.get_msgId() >= 0]
