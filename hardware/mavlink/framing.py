"""Cuts bytes into MAVLink frames, for pymavlink to decode.

pymavlink's stream parser decodes every message, and after a false start marker it discards up to
280 bytes, good frames among them. This one decodes only what is wanted and moves on by one byte.
"""

import re
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

_V1, _V2 = 0xFE, 0xFD  # PX4 speaks version 1 until it hears version 2
_MARKER = re.compile(b"[\xfd\xfe]")
_SIGNATURE_BYTES = 13

EVENT_ID, _EVENT_CRC_EXTRA = 410, 160
_EVENT_BYTES, _EVENT_ARGUMENTS = 53, 13  # of the payload; where they begin


@dataclass(frozen=True)
class Event:
    """MAVLink's EVENT, which pymavlink's dialects lack, with the methods of their messages."""

    system: int
    component: int
    identifier: int
    arguments: bytes

    @classmethod
    def decode(cls, frame: bytearray) -> "Event":
        payload = frame[10 : 10 + frame[1]].ljust(_EVENT_BYTES, b"\0")  # zeros at the end are cut
        identifier = int.from_bytes(payload[:4], "little")
        return cls(frame[5], frame[6], identifier, bytes(payload[_EVENT_ARGUMENTS:]))

    def get_type(self) -> str:
        return "EVENT"

    def get_srcSystem(self) -> int:
        return self.system

    def get_srcComponent(self) -> int:
        return self.component


class Framer:
    def __init__(self, wanted: Container[int]) -> None:
        self.garbage = 0  # runs of bytes that were no frame
        self.seen: dict[int, int] = {}  # how many frames of each message id
        self._wanted, self._decoder = wanted, mavlink.MAVLink(None)
        self._rest = b""
        self._in_garbage = False

    def feed(self, data: bytes, *, complete: bool) -> list[Any]:
        """The wanted messages. Unless `data` is `complete`, a cut frame waits for its end."""
        data, start, messages = self._rest + data, 0, []
        while start < len(data):
            end = self._frame_end(data, start)
            if end > len(data) and not complete:
                break
            if start < end <= len(data) and self._is_frame(data, start, end):
                identifier = _identifier(data, start)
                self.seen[identifier] = self.seen.get(identifier, 0) + 1
                if identifier in self._wanted:
                    decode = Event.decode if identifier == EVENT_ID else self._decoder.decode
                    messages.append(decode(bytearray(data[start:end])))
                start, self._in_garbage = end, False
            else:
                self.garbage += not self._in_garbage
                marker = _MARKER.search(data, start + 1)
                start, self._in_garbage = marker.start() if marker else len(data), True
        self._rest = data[start:]
        self._in_garbage &= not complete
        return messages

    @staticmethod
    def _frame_end(data: bytes, start: int) -> int:
        """Where a frame that starts here would end; `start` if none can."""
        if data[start] not in (_V1, _V2):
            return start
        if len(data) < start + 3:
            return start + 3
        length, flags = data[start + 1], data[start + 2]
        if data[start] == _V1:
            return start + length + 8
        return start + length + 12 + flags * _SIGNATURE_BYTES if flags <= 1 else start

    def _is_frame(self, data: bytes, start: int, end: int) -> bool:
        identifier = _identifier(data, start)
        kind = mavlink.mavlink_map.get(identifier)
        if kind is None and identifier != EVENT_ID:
            # Of another dialect, so its checksum cannot be tested. Believe it only among frames.
            followed = end == len(data) or data[end] == _V2
            return data[start] == _V2 and identifier < 2**16 and followed and not self._in_garbage
        checked = start + data[start + 1] + (10 if data[start] == _V2 else 6)
        extra = _EVENT_CRC_EXTRA if kind is None else kind.crc_extra
        checksum = mavlink.x25crc(data[start + 1 : checked] + bytes((extra,))).crc
        return bool(checksum == data[checked] | data[checked + 1] << 8)


def _identifier(data: bytes, start: int) -> int:
    if data[start] == _V1:
        return data[start + 5]
    return int.from_bytes(data[start + 7 : start + 10], "little")
