"""Reads the packets of OptiTrack's NatNet protocol, versions 2.5 to 4.5, for their rigid bodies.

Everything is little-endian. What cannot be read raises ValueError, and nothing else. No count is
believed beyond the bytes that are there, so the work is bounded by the packet's size.
"""

import socket
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from flightstack.arrays import Four, Three

Version = tuple[int, int]

OLDEST, NEWEST = (2, 5), (4, 5)
_SIZED = (4, 1)  # from here on each section and description states its size

_HEADER = struct.Struct("<HH")  # kind, length of the rest
_INTEGER, _FLAGS = struct.Struct("<i"), struct.Struct("<H")
_SERVER = struct.Struct("<256x4xBB2x")  # its name, its own version, NatNet's version
_CONNECTION = struct.Struct("<QH?4s")  # clock frequency, data port, multicast, group
_BODY = struct.Struct("<i7f")  # id, position, xyzw

# A frame ends with its stamps, flags and a zero. They are read from the end, so that whatever lies
# between them and the rigid bodies needs no parser.
_SUFFIX_2_5 = struct.Struct("<12xi")  # latency and timecode come first
_SUFFIX_2_6 = struct.Struct("<12x4xHi")  # its seconds are a float, too coarse after an hour
_SUFFIX_2_7 = struct.Struct("<12xdHi")
_SUFFIX_3 = struct.Struct("<8xdQ8xQHi")  # timecode, seconds; exposure, reception, transmission
_SUFFIX_4_1 = struct.Struct("<8xdQ8xQ8xHi")  # and a PTP stamp, which a server may leave out
_LATER_SECTIONS = 5  # at least: skeletons, assets, labelled markers, force plates, devices
_TRACKED, _MODELS_CHANGED = 0x01, 0x02

_MARKER_SET, _RIGID_BODY, _SKELETON, _FORCE_PLATE, _DEVICE, _CAMERA = range(6)
# Width, length, origin, calibration matrix, four corners; plate type and channel type.
_FORCE_PLATE_BYTES = 4 * (2 + 3 + 12 * 12 + 4 * 3 + 2)


class Kind(IntEnum):
    CONNECT = 0
    SERVER_INFO = 1
    REQUEST_DESCRIPTIONS = 4
    DESCRIPTIONS = 5
    FRAME = 7
    DISCONNECT = 9
    KEEP_ALIVE = 10
    UNRECOGNIZED = 100


@dataclass(frozen=True)
class ServerInfo:
    """Before NatNet 3 a server tells only its version."""

    version: Version
    clock_frequency: int = 0  # Hz, of a frame's stamps
    data_port: int | None = None
    multicast: bool | None = None
    group: str | None = None


class RigidBody(NamedTuple):
    identifier: int
    position: Three  # m, in the stream's axes
    xyzw: Four
    tracked: bool  # always, before NatNet 2.6


class Frame(NamedTuple):
    bodies: list[RigidBody]
    exposure: float | None = None  # s, on the server's clock; None before NatNet 2.7
    transmission: float | None = None  # likewise; the same as the exposure before NatNet 3
    models_changed: bool = False


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._offset = data, 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._offset

    def skip(self, size: int) -> int:
        """Returns where the skipped bytes begin."""
        if not 0 <= size <= self.remaining:
            raise ValueError("the packet ends early")
        self._offset += size
        return self._offset - size

    def read(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack_from(self._data, self.skip(layout.size))

    def count(self) -> int:
        """Of items that follow, each of which has at least a byte."""
        (count,) = self.read(_INTEGER)
        if not 0 <= count <= self.remaining:
            raise ValueError("an impossible count")
        return int(count)

    def text(self) -> str:
        end = self._data.index(0, self._offset)
        return self._data[self.skip(end + 1 - self._offset) : end].decode(errors="replace")

    def skip_texts(self, count: int) -> None:
        for _ in range(count):
            self.text()

    def sized_part(self) -> "_Reader":
        start = self.skip(self.count())
        return _Reader(self._data[start : self._offset])

    def section(self, version: Version) -> tuple[int, "_Reader"]:
        """How many items it has, and their reader: this one, unless it states its size."""
        return self.count(), self.sized_part() if version >= _SIZED else self

    def ending(self, layout: struct.Struct) -> tuple[Any, ...]:
        self.skip(self.remaining - layout.size)
        *values, end_mark = self.read(layout)
        if end_mark:
            raise ValueError("no end mark")
        return tuple(values)


def request(kind: Kind, text: bytes = b"") -> bytes:
    return _HEADER.pack(kind, len(text) + 1) + text + b"\0"


def split(packet: bytes) -> tuple[int, bytes]:
    """Its kind and its payload."""
    kind, length = _Reader(packet).read(_HEADER)
    if length != len(packet) - _HEADER.size or kind > Kind.UNRECOGNIZED:
        raise ValueError("not NatNet")
    return kind, packet[_HEADER.size :]


def read_server_info(payload: bytes) -> ServerInfo:
    reader = _Reader(payload)
    major, minor = reader.read(_SERVER)
    if reader.remaining < _CONNECTION.size:
        return ServerInfo((major, minor))
    frequency, port, multicast, group = reader.read(_CONNECTION)
    return ServerInfo((major, minor), frequency, port, multicast, socket.inet_ntoa(group))


def read_body_names(payload: bytes, version: Version) -> dict[int, str]:
    """The rigid bodies among the descriptions, by their ids."""
    reader, names = _Reader(payload), {}
    for _ in range(reader.count()):
        (kind,) = reader.read(_INTEGER)
        if version >= _SIZED:
            description = reader.sized_part()
            if kind == _RIGID_BODY:
                name = description.text()
                names[description.read(_INTEGER)[0]] = name
        elif kind == _RIGID_BODY:
            identifier, name = _read_body_description(reader, version)
            names[identifier] = name
        elif not _skip_description(reader, kind, version):
            break  # of unknown length, so nothing after it can be found
    return names


def read_frame(payload: bytes, version: Version, clock_frequency: int) -> Frame:
    reader = _Reader(payload)
    reader.skip(4)  # its number
    if version >= _SIZED:
        reader.section(version)  # marker sets
        reader.section(version)  # loose markers
    else:
        for _ in range(reader.count()):
            reader.text()
            reader.skip(12 * reader.count())
        reader.skip(12 * reader.count())
    count, section = reader.section(version)
    bodies = [_read_body(section, version) for _ in range(count)]

    if version < (2, 6):
        reader.ending(_SUFFIX_2_5)
        return Frame(bodies)
    exposure = transmission = None
    if version < (2, 7):
        (flags,) = reader.ending(_SUFFIX_2_6)
    elif version < (3, 0):
        exposure, flags = reader.ending(_SUFFIX_2_7)
        transmission = exposure
    else:
        suffix = _skip_to_suffix(reader) if version >= _SIZED else _SUFFIX_3
        seconds, exposed, sent, flags = reader.ending(suffix)
        exposure = transmission = seconds
        if clock_frequency and sent:
            exposure, transmission = exposed / clock_frequency, sent / clock_frequency
    return Frame(bodies, exposure, transmission, bool(flags & _MODELS_CHANGED))


def _read_body(reader: _Reader, version: Version) -> RigidBody:
    identifier, x, y, z, qx, qy, qz, qw = reader.read(_BODY)
    if version < (3, 0):
        reader.skip(20 * reader.count())  # each marker's position, id and size
    reader.skip(4)  # the mean error
    tracked = version < (2, 6) or bool(reader.read(_FLAGS)[0] & _TRACKED)
    return RigidBody(identifier, (x, y, z), (qx, qy, qz, qw), tracked)


def _skip_to_suffix(reader: _Reader) -> struct.Struct:
    """Past the sized sections, however many a version has, and say which suffix is left."""
    sections = 0
    while sections < _LATER_SECTIONS or reader.remaining > _SUFFIX_4_1.size:
        reader.skip(4)
        reader.skip(reader.count())
        sections += 1
    if reader.remaining not in (_SUFFIX_3.size, _SUFFIX_4_1.size):
        raise ValueError("the sections do not add up")
    return _SUFFIX_3 if reader.remaining == _SUFFIX_3.size else _SUFFIX_4_1


def _read_body_description(reader: _Reader, version: Version) -> tuple[int, str]:
    """Up to NatNet 4.0."""
    name, (identifier,) = reader.text(), reader.read(_INTEGER)
    reader.skip(16)  # its parent, and the offset from that
    if version >= (3, 0):
        markers = reader.count()
        reader.skip(16 * markers)  # positions and active labels
        reader.skip_texts(markers if version >= (4, 0) else 0)
    return identifier, name


def _skip_description(reader: _Reader, kind: int, version: Version) -> bool:
    """Up to NatNet 4.0. Returns whether the kind is known."""
    if kind == _MARKER_SET:
        reader.text()
        reader.skip_texts(reader.count())
    elif kind == _SKELETON:
        reader.text()
        reader.skip(4)
        for _ in range(reader.count()):
            _read_body_description(reader, version)
    elif kind in (_FORCE_PLATE, _DEVICE):
        reader.skip(4)
        reader.skip_texts(1 if kind == _FORCE_PLATE else 2)  # the serial number; a device's name
        reader.skip(_FORCE_PLATE_BYTES if kind == _FORCE_PLATE else 8)
        reader.skip_texts(reader.count())  # channels
    elif kind == _CAMERA:
        reader.text()
        reader.skip(28)  # its pose
    else:
        return False
    return True
